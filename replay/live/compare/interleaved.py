"""Reading out an interleaved test: each click's value goes to the team that placed its item."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from replay.arrays import Floats
from replay.errors import ReplayError, check_unused
from replay.live.compare.arms import LEAST_UNITS, choose_arms, choose_control
from replay.live.compare.checks.split import SPLIT_LEVEL
from replay.live.compare.evidence import Failure, Finding, lift_rows
from replay.live.compare.facts import how_to_name_control
from replay.live.compare.scope import Scope
from replay.live.compare.sufficiency import LEAST_CLICKS, LEAST_EARNERS, left_out_at_import
from replay.live.compare.totals import MOST_CELLS
from replay.live.compare.verdict import TOO_SMALL, with_missing, withheld
from replay.notices import listed
from replay.results.readout import BY_TEAMS, PER_IMPRESSION, Lift, Readout, Size, Verdict
from replay.results.wording import with_interval
from replay.stats.cells import Cells, Measured
from replay.stats.confidence import Confidence
from replay.store.manifest import CLICKS, LATER_PAGE, TEAMS
from replay.system.database import exact_sum, literal, literals

ASSUMPTION = "the ranker whose items win side by side would also do better alone"
#: What other systems write for an item that belongs to no one team.
_NOBODY = literals(["both", "shared", "common", "none", "null", "tie", "all"])
#: Blind clicks, against which the teams' positions are checked. They fall as 1 / position.
_BLIND = "list_transform(items, lambda _, k: 1 / k)"


def is_interleaved(scope: Scope) -> bool:
    with_teams = f"FROM {scope.test} WHERE list_count({TEAMS}) > 0"
    return scope.store.has_teams and scope.db.has_rows(with_teams)


def _teams(scope: Scope) -> dict[str | None, Size]:
    found = scope.db.rows(
        f"""SELECT team, count(*), count(DISTINCT __unit)
        FROM (SELECT __unit, unnest(list_distinct({TEAMS})) AS team FROM {scope.test})
        WHERE NOT list_contains({_NOBODY}, lower(team)) GROUP BY team"""
    )
    return {team: Size(*size) for team, *size in found}


def _credits(scope: Scope, amounts: list[str], names: list[str]) -> tuple[Cells, Floats]:
    """All users as one arm, and credit by cell, entry of `amounts` and team."""
    earned = [
        exact_sum(f"list_sum(list_transform({values}, lambda x, k: if({TEAMS}[k] = {team}, x, 0)))")
        for values in amounts
        for team in map(literal, names)
    ]
    users, impressions, *sums = scope.db.arrays(
        f"""SELECT count(DISTINCT __unit)::DOUBLE, count(*) FILTER (NOT {LATER_PAGE})::DOUBLE,
            {", ".join(f"{sql} AS credit{n}" for n, sql in enumerate(earned))}
        FROM {scope.test} WHERE len({TEAMS}) > 0
        GROUP BY __unit % {MOST_CELLS} ORDER BY __unit % {MOST_CELLS}"""
    ).values()
    cells = Cells(1, np.arange(len(users)), np.zeros(len(users), int), users, impressions, {})
    return cells, np.column_stack(sums).reshape(len(users), len(amounts), len(names))


def _fair_positions(cells: Cells, blind: Measured, names: list[str]) -> Finding:
    most, least = int(blind.values.argmax()), int(blind.values.argmin())
    lead, error = blind.difference(most, least)
    if lead > error * stdtrit(cells.freedom(), 1 - SPLIT_LEVEL / len(names) / (len(names) - 1)):
        message = (
            f"{names[most]} had higher positions than {names[least]}, or more of them, so even "
            "blind clicks would prefer it. Let a fair coin decide which ranker goes first."
        )
        return Finding(BY_TEAMS, message, Failure.INVALIDATES, "the teams' positions were not fair")
    return Finding(BY_TEAMS, "The teams had equally good positions.")


def _preference(rows: list[Lift], control: str, winner: str | None) -> Verdict:
    """`rows` are those of the first metric."""
    row = max(rows, key=lambda row: row.difference)
    evidence = (
        f"{row.ranker}'s credit for {row.metric} differs from {control}'s by "
        f"{with_interval(row, '95% CI ')} per impression"
    )
    found = f"Users prefer {winner}" if winner else "Users show no clear preference"
    reasons = [
        "A preference is not a lift: its size does not say what a launch would gain.",
        f"This assumes that {ASSUMPTION}.",
    ]
    if len(rows) > 1:
        reasons.append(f"The CIs are widened to allow for comparing {len(rows) + 1} rankers.")
    return Verdict(
        headline=f"{found}: {evidence}.",
        reasons=reasons,
        likely_ranker=winner,
        likely_estimator=BY_TEAMS,
    )


def read_interleaved(scope: Scope) -> Readout:
    store, question = scope.store, scope.question
    check_unused(
        "compare, on an interleaved log",
        split=(question.splits, []),
        **question.of_a_launch,
        cap=(question.cap, None),
        per=(question.per or PER_IMPRESSION, PER_IMPRESSION),
    )
    sizes = _teams(scope)
    names, left_out = choose_arms(store, sizes, question.rankers)
    if len(names) < 2:
        raise ReplayError(
            f"The teams of {store.path} are [{listed(names)}], and a comparison needs two. Check "
            "--map team=COLUMN."
        )
    known = choose_control(names, question.control, scope.logged_controls)
    control = known or names[0]
    metrics = scope.click_metrics("an interleaved test")
    cells, credit = _credits(scope, [*(metric.values() for metric in metrics), _BLIND], names)
    *measured, blind = (cells.mean_credit(credit[:, index]) for index in range(len(metrics) + 1))
    confidence = Confidence(cells, len(names), scope.anytime)
    lifts = []
    for metric, found in zip(question.metrics, measured, strict=False):
        of = metric, PER_IMPRESSION, BY_TEAMS
        rows = lift_rows(found, confidence, names, names.index(control), of)
        lifts += [replace(row, lift=None, lift_low=None, lift_high=None) for row in rows]

    positions = _fair_positions(cells, blind, names)
    clicks = credit[:, [metric.name for metric in metrics].index(CLICKS)].sum()
    earners = credit[:, 0].any(axis=1).sum()
    if clicks < LEAST_CLICKS or earners < 2 * LEAST_EARNERS:
        need = f"{LEAST_CLICKS} clicks, and {LEAST_UNITS} users with some {question.metric}"
        answer = Verdict(headline=TOO_SMALL, reasons=[f"An answer needs {need}."])
    elif positions.failure:
        answer = Verdict(
            headline=withheld([positions]), reasons=[positions.message], status="invalid"
        )
    elif scope.ending and not scope.ending.has_passed:
        reason = f"Append the log until it has passed {scope.ending.closes:%Y-%m-%d %H:%M} UTC."
        answer = Verdict(headline="No winner can be named: the test is not over.", reasons=[reason])
    else:
        winner = confidence.winner(measured[0], None)
        name = None if winner is None else names[winner]
        answer = _preference(lifts[: len(names) - 1], control, name)
    answer.reasons += [*left_out, *left_out_at_import(store, clicks)]
    missing = scope.missing if known else {"control": how_to_name_control(names)} | scope.missing
    return Readout(
        settings=scope.settings(),
        answer=with_missing(answer, missing),
        design="interleaved",
        has_users=scope.has_users,
        control=known,
        reference=control,
        rankers={name: sizes[name] for name in names},
        lifts=lifts,
        checks=[positions.result],
        credited=store.measured.get("orders", []),
        assumptions={BY_TEAMS: ASSUMPTION},
    )
