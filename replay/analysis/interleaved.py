"""Reading out an interleaved test: each click's value goes to the team that placed its item."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from replay.analysis.caveats import LEAST_CLICKS, LEAST_EARNERS, left_out_at_import
from replay.analysis.cells import Cells, Measured
from replay.analysis.checks import SPLIT_LEVEL
from replay.analysis.estimators.base import Check
from replay.analysis.findings import Answer, Findings
from replay.analysis.lifts import Confidence, Lift
from replay.analysis.question import PER_IMPRESSION, Question
from replay.analysis.totals import MOST_CELLS, exact_sum, summed_metrics
from replay.analysis.wording import with_interval
from replay.errors import ReplayError, check_unused
from replay.notices import listed
from replay.selection.arms import LEAST_UNITS, Size, choose_arms, choose_control
from replay.store.manifest import CLICKS, LATER_PAGE, TEAMS, Store
from replay.store.views import values_of
from replay.system.database import Connection, literal, literals, one_row

NAME = "teams"
ASSUMPTION = "the ranker whose items win side by side would also do better alone"
#: What other systems write for an item that belongs to no one team.
_NOBODY = literals(["both", "shared", "common", "none", "null", "tie", "all"])
#: Blind clicks, against which the teams' positions are checked. They fall as 1 / position.
_BLIND = "list_transform(items, lambda _, k: 1 / k)"


def is_interleaved(connection: Connection, store: Store) -> bool:
    has_team = f"SELECT EXISTS (FROM test WHERE list_count({TEAMS}) > 0)"
    return store.has_teams and one_row(connection, has_team)[0]


def _teams(connection: Connection) -> dict[str | None, Size]:
    found = connection.execute(
        f"""SELECT team, count(*), count(DISTINCT __unit)
        FROM (SELECT __unit, unnest(list_distinct({TEAMS})) AS team FROM test)
        WHERE NOT list_contains({_NOBODY}, lower(team)) GROUP BY team"""
    ).fetchall()
    return {team: Size(*size) for team, *size in found}


def _credits(
    connection: Connection, amounts: list[str], names: list[str]
) -> tuple[Cells, np.ndarray]:
    """All users as one arm, and credit by cell, entry of `amounts` and team."""
    earned = [
        exact_sum(f"list_sum(list_transform({values}, lambda x, k: if({TEAMS}[k] = {team}, x, 0)))")
        for values in amounts
        for team in map(literal, names)
    ]
    users, impressions, *sums = map(
        np.asarray,
        connection.sql(
            f"""SELECT count(DISTINCT __unit)::DOUBLE, count(*) FILTER (NOT {LATER_PAGE})::DOUBLE,
                {", ".join(f"{sql} AS credit{n}" for n, sql in enumerate(earned))}
            FROM test WHERE len({TEAMS}) > 0
            GROUP BY __unit % {MOST_CELLS} ORDER BY __unit % {MOST_CELLS}"""
        )
        .fetchnumpy()
        .values(),
    )
    cells = Cells(1, np.arange(len(users)), np.zeros(len(users), int), users, impressions, {})
    return cells, np.column_stack(sums).reshape(len(users), len(amounts), len(names))


def _fair_positions(cells: Cells, blind: Measured, names: list[str]) -> Check:
    most, least = int(blind.values.argmax()), int(blind.values.argmin())
    lead, error = blind.difference(most, least)
    if lead > error * stdtrit(cells.freedom(), 1 - SPLIT_LEVEL / len(names) / (len(names) - 1)):
        return Check(
            NAME,
            False,
            f"{names[most]} had higher positions than {names[least]}, or more of them, so even "
            "blind clicks would prefer it. Let a fair coin decide which ranker goes first.",
        )
    return Check(NAME, True, "The teams had equally good positions.")


def _answer(findings: Findings, metric: str, winner: str | None, lacks: bool) -> Answer:
    if lacks:
        need = f"An answer needs {LEAST_CLICKS} clicks, and {LEAST_UNITS} users with some {metric}."
        return Answer("This log is too small to tell the rankers apart.", [need])
    if unfair := findings.failed(NAME):
        return Answer(
            "No winner can be named: the teams' positions were not fair.", [unfair[0].message]
        )
    row = max(
        (row for row in findings.lifts if row.metric == metric), key=lambda row: row.difference
    )
    evidence = (
        f"{row.ranker}'s credit for {metric} differs from {findings.control}'s by "
        f"{with_interval(row, '95% interval ')} per impression"
    )
    verdict = f"Users prefer {winner}" if winner else "Users show no clear preference"
    reasons = [
        "A preference is not a lift: its size does not say what a launch would gain.",
        f"This assumes that {ASSUMPTION}.",
    ]
    if len(findings.rankers) > 2:
        reasons.append(
            f"The intervals are widened to allow for comparing {len(findings.rankers)} rankers."
        )
    return Answer(f"{verdict}: {evidence}.", reasons, likely_ranker=winner, likely_estimator=NAME)


def read_interleaved(connection: Connection, store: Store, question: Question) -> Findings:
    check_unused(
        "compare, on an interleaved log",
        split=(question.split, {}),
        cap=(question.cap, None),
        per=(question.per or PER_IMPRESSION, PER_IMPRESSION),
    )
    sizes = _teams(connection)
    names, left_out = choose_arms(store, sizes, question.rankers)
    if len(names) < 2:
        raise ReplayError(
            f"The teams of {store.path} are [{listed(names)}], and a comparison needs two. Check "
            "--map team=COLUMN."
        )
    control, metrics = choose_control(names, question.control), summed_metrics(question)
    cells, credit = _credits(connection, [*map(values_of, metrics), _BLIND], names)
    *measured, blind = (cells.mean_credit(credit[:, index]) for index in range(len(metrics) + 1))
    confidence = Confidence(cells, len(names), question.anytime)
    findings = Findings(
        control, {name: sizes[name] for name in names}, assumptions={NAME: ASSUMPTION}
    )
    for metric, found in zip(question.metrics, measured, strict=False):
        for row in confidence.lifts(
            found, names, names.index(control), (metric, PER_IMPRESSION, NAME)
        ):
            findings.lifts.append(_without_lift(row))
    findings.checks.append(_fair_positions(cells, blind, names))
    clicks, earners = credit[:, metrics.index(CLICKS)].sum(), credit[:, 0].any(axis=1).sum()
    winner = confidence.winner(measured[0])
    lacks = clicks < LEAST_CLICKS or earners < 2 * LEAST_EARNERS
    findings.answer = _answer(
        findings, question.metric, None if winner is None else names[winner], lacks
    )
    findings.answer.reasons.extend([*left_out, *left_out_at_import(store, clicks)])
    return findings


def _without_lift(row: Lift) -> Lift:
    return replace(row, lift=None, lift_low=None, lift_high=None)
