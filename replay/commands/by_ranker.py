"""`replay run --by ranker` and `replay forecast --by ranker`."""

from functools import partial
from typing import Any

import numpy as np

from replay.analysis import ab_log, ranker_answer
from replay.analysis.on_log import RULES
from replay.analysis.ranker_replay import ReplayedRankers
from replay.analysis.rankers import Judged, compared_variances, method_fields
from replay.commands.fitting import OpenStore, checked_depth, draw_users
from replay.commands.job import Job
from replay.errors import ReplayError
from replay.limits import RANKING_ITEMS
from replay.methods import obstacles
from replay.models.users.fit import fit_users
from replay.models.users.groups import of_rankers
from replay.notices import counted
from replay.reading.tables import Data
from replay.report.display import Results
from replay.results.record import Record
from replay.results.summarise import Context, outline, summarise
from replay.results.tally import Tally
from replay.results.warnings import fit_warnings
from replay.selection import requests
from replay.selection.randomisation import judge_order
from replay.selection.rankers import Rankers, open_rankers
from replay.worlds.forecast import draws_for, pairs_of
from replay.worlds.traffic import forecast_rankers

_NEEDS_MORE = "it shows rankings that an A/B log lacks. `replay forecast --by ranker` runs it"


def _settings(source: OpenStore, command: str, rankers: Rankers, depth: int) -> dict[str, Any]:
    own = {"by": "ranker", "depth": depth, "rankers": rankers.names, "lists": rankers.lists_from}
    return source.described(command) | own


def _findings(loaded: ab_log.Loaded, source: str) -> tuple[list[str | None], list[str], int]:
    """Warnings, notes, and the number of users who saw several rankers."""
    log, size = loaded.log, len(loaded.log.unit)
    switches = (np.diff(log.unit) == 0) & (np.diff(log.ranker) != 0)
    mixed, trouble = (
        len(np.unique(log.unit[1:][switches])),
        judge_order(loaded.when, log.names).trouble,
    )
    drift = (
        f"The split of traffic drifts over time: {trouble}. A difference between rankers may be a "
        "difference between days. Keep a period with one split, as with `import --sql`."
    )
    several = (
        f"{counted(mixed, 'user')} of {log.unit[-1] + 1:,} saw several rankers. If users were "
        "meant to keep one, the assignment is faulty, and effects that carry over are diluted."
    )
    lacking = (
        f"{loaded.without_lists:,} of {counted(size, 'impression')} lack another ranker's list, "
        "and get A/B's credit." + " --inputs can give the lists." * (source == "log")
    )
    strayed = (
        f"{loaded.off_list:,} of {counted(size, 'impression')} did not show their ranker's input "
        "ranking, and get A/B's credit."
        + " If the lists are longer than the page, set --depth."
        * (2 * loaded.off_list > size)
    )
    notes = [lacking] * bool(loaded.without_lists) + [strayed] * bool(loaded.off_list)
    return [drift if trouble else None, several * bool(mixed)], notes, mixed


def run(job: Job, source: OpenStore, inputs: Data | None, depth: int | None) -> Results:
    skipped = {r.name: _NEEDS_MORE for r in job.plan.methods if r.user_code or r.name not in RULES}
    if not (plan := job.plan.without(skipped)).methods:
        raise ReplayError(f"{next(iter(skipped))} cannot run: {_NEEDS_MORE}.")
    with job.session() as session:
        with source.read() as connection:
            depth = checked_depth(connection, source, depth, RANKING_ITEMS)
            with open_rankers(connection, source.store, inputs, depth) as rankers:
                loaded = ab_log.load(connection, source.store, rankers, source.metric, depth)
        log, (warnings, notes, mixed) = loaded.log, _findings(loaded, rankers.lists_from)
        tally = session.fill(Tally(plan), [ReplayedRankers(log)], 1, "Replaying")
        judged, methods = Judged.of(log, tally.methods), tally.methods
        settings = _settings(source, "run", rankers, depth) | session.settings(plan)
        context = Context(
            settings, None, skipped, warnings + source.warnings, rankers.notes + notes
        )
        context.methods = method_fields(judged, methods, plan.impressions)
        units = np.bincount(np.unique(log.unit * len(log.names) + log.ranker) % len(log.names))
        summary = outline(context, tally, tally, None) | {
            "queries": loaded.queries,
            "rankers": {
                name: {"impressions": int(shown), "units": int(count)}
                for name, shown, count in zip(
                    log.names, np.bincount(log.ranker), units, strict=True
                )
            },
            "counts": {
                "without_lists": loaded.without_lists,
                "off_list": loaded.off_list,
                "users_with_several_rankers": mixed,
            },
            "basis": "variance",
            "target_error": None,
            "comparisons": compared_variances(judged, methods, len(log.unit) / plan.impressions),
        }
        summary["answer"] = ranker_answer.answer(summary, judged, len(log.clicks.value))
        tables = {"curves.parquet": tally.curves, "shown.parquet": tally.shown}
        return session.finish(Record(summary, tables))


def forecast(job: Job, source: OpenStore, inputs: Data | None, depth: int | None) -> Results:
    with job.session() as session, source.read() as connection:
        depth, store = checked_depth(connection, source, depth, RANKING_ITEMS), source.store
        with open_rankers(connection, store, inputs, depth, in_log=False) as rankers:
            sampled = requests.sample(connection, store, rankers)
        plan = job.plan.without(skipped := obstacles(job.plan.methods, sampled.queries, free=True))
        groups = partial(of_rankers, rankers.names if "ranker" in store.labels else [])
        pairs = pairs_of(sampled.queries)
        fit = fit_users(connection, store, source.metric, sampled.depth, pairs, groups)
        predicted = source.predicted(connection, pairs)
        scenario = forecast_rankers(fit, draw_users(fit, plan), sampled, predicted)
        tally = session.fill(Tally(plan, (), draws_for(plan.repeats)), [scenario], 1, "Forecasting")
        tally.query_ids = {query.id for query in sampled.queries}
        settings = _settings(source, "forecast", rankers, sampled.depth) | session.settings(plan)
        part = f"The forecast is for the {sampled.covered:.0%} of impressions that have every list."
        # Where queries seldom repeat, the log always lacks most of the other rankers' items.
        warnings = fit_warnings(fit.described | {"unlogged_items": 0}) + source.warnings
        notes = rankers.notes + [part] * (sampled.covered < 0.995)
        context = Context(settings, None, skipped, warnings, notes, fit.described)
        return session.finish(summarise(context, None, tally))
