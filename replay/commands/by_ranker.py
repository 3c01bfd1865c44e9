"""`replay run --by ranker` and `replay forecast --by ranker`."""

from functools import partial
from typing import Any

from replay.analysis import savings
from replay.analysis.estimators import ESTIMATORS
from replay.analysis.estimators.ab import AB
from replay.analysis.findings import Findings
from replay.analysis.loading import load
from replay.analysis.question import PER_IMPRESSION, Question
from replay.analysis.ranker_replay import ReplayedRankers
from replay.analysis.readout import Readout
from replay.analysis.scope import create_scope
from replay.commands.fitting import OpenStore, checked_depth, draw_users
from replay.commands.job import Job
from replay.errors import ReplayError
from replay.limits import RANKING_ITEMS
from replay.methods import obstacles
from replay.models.users.fit import fit_users
from replay.models.users.groups import of_rankers
from replay.reading.tables import Data
from replay.report.display import Results
from replay.results.power import needed_by_method
from replay.results.record import Record
from replay.results.summarise import Context, outline, summarise
from replay.results.tally import Tally
from replay.results.warnings import fit_warnings
from replay.selection import requests
from replay.selection.arms import check_two
from replay.selection.rankers import logged_rankers, open_rankers
from replay.store.manifest import CLICKS
from replay.system.database import Connection
from replay.system.progress import progress
from replay.worlds.forecast import draws_for, pairs_of
from replay.worlds.traffic import forecast_rankers

_NEEDS_MORE = "it shows rankings that an A/B log lacks. `replay forecast --by ranker` runs it"


def estimator_names() -> list[str]:
    """Those that `run --by ranker` replays. A replay has no history, so it lacks `adjusted`."""
    return [one.name for one in ESTIMATORS if one.needs_lists or one.name == AB.name]


def _settings(
    log: OpenStore, command: str, names: list[str], lists_from: str, depth: int
) -> dict[str, Any]:
    own = {"by": "ranker", "depth": depth, "rankers": names, "lists": lists_from}
    return log.described(command) | own


def _keenly_checked(readout: Readout) -> set[str]:
    """Estimators that may give a verdict, and those whose clicks are tightly bound to A/B's."""
    log, keen = readout.log, set()
    plain = AB().measure(log, CLICKS)[PER_IMPRESSION]
    for one in readout.estimators:
        gap = one.measure(log, CLICKS)[PER_IMPRESSION] - plain if not one.verdict else plain - plain
        unseen = savings.FOUND * max(gap.difference(r, log.control)[1] for r in log.challengers)
        if unseen <= savings.KEEN_CHECK * plain.values[log.control]:
            keen.add(one.name)
    return keen


def _with_savings(
    readout: Readout, findings: Findings, methods: list[str], impressions: int
) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    """The fields of each method, and those of the whole summary."""
    log, cells = readout.log, readout.log.cells
    # Without any lists, an estimator gives A/B's credit.
    measured = {
        name: readout.measured.get(name, readout.measured[AB.name])[PER_IMPRESSION]
        for name in [AB.name, *methods]
    }
    judged = savings.Judged(log.names, measured, cells.freedom(), int(cells.impressions.sum()))
    by_method = savings.method_fields(judged, findings, methods, impressions)
    fields = findings.as_fields()
    method, reason = savings.advice(by_method, findings, _keenly_checked(readout))
    fields["answer"]["method"] = None if readout.lacks else method
    fields["answer"]["method_to_decide"] = None if readout.lacks or method == AB.name else method
    if not readout.lacks and len(methods) > 1:
        fields["answer"]["reasons"].append(reason)
    comparisons = savings.compared_variances(judged, methods, judged.impressions / impressions)
    del fields["warnings"], fields["notes"]
    return by_method, fields | {
        "basis": "variance",
        "target_error": None,
        "comparisons": comparisons,
    }


def run(job: Job, log: OpenStore, inputs: Data | None, depth: int | None) -> Results:
    known, store = estimator_names(), log.store
    skipped = {r.name: _NEEDS_MORE for r in job.plan.methods if r.user_code or r.name not in known}
    if not (plan := job.plan.without(skipped)).methods:
        raise ReplayError(f"{next(iter(skipped))} cannot run: {_NEEDS_MORE}.")
    with job.session() as session, log.read(indexed=False) as connection:
        depth = checked_depth(connection, log, depth, RANKING_ITEMS)
        question = Question([log.metric], depth=depth, daily_impressions=job.daily_impressions)
        create_scope(connection, store, question)
        with load(connection, store, question, inputs, always_lists=True) as loaded:
            if not (loaded.sizes and loaded.coverage):
                check_two(store, logged_rankers(connection, store).names)
            assert loaded.coverage
            with progress("Reading out the test"):
                readout = Readout(connection, store, question, loaded)
                # `run` has no --split by which to state a planned one, so it only warns.
                findings = readout.read(withholding=("drift",))
                methods = [recipe.name for recipe in plan.methods]
                by_method, fields = _with_savings(readout, findings, methods, plan.impressions)
            scenario = ReplayedRankers.of(loaded.log, log.metric, ESTIMATORS)
        tally = session.fill(Tally(plan), [scenario], 1, "Replaying")
        failed = [check.message for check in findings.failed("split", "drift", "several_rankers")]
        settings = _settings(log, "run", loaded.log.names, loaded.coverage.lists_from, depth)
        settings |= session.settings(plan) | {"lift": question.lift, "metrics": [log.metric]}
        warnings = [*failed, *findings.warnings, *log.warnings]
        context = Context(settings, None, skipped, warnings, findings.notes, methods=by_method)
        summary = outline(context, tally, tally, None) | fields
        summary["queries"] = loaded.coverage.queries
        tables = {"curves.parquet": tally.curves, "shown.parquet": tally.shown}
        return session.finish(Record(summary, tables))


def _read_out(
    connection: Connection, log: OpenStore, question: Question, inputs: Data | None
) -> Findings:
    """What `compare` finds on the same log."""
    create_scope(connection, log.store, question)
    with load(connection, log.store, question, inputs, always_lists=True) as loaded:
        return Readout(connection, log.store, question, loaded).read()


def forecast(
    job: Job, log: OpenStore, inputs: Data | None, depth: int | None, lift: float
) -> Results:
    store = log.store
    with job.session() as session, log.read() as connection:
        depth = checked_depth(connection, log, depth, RANKING_ITEMS)
        has_arms = "ranker" in store.labels or (inputs is None and "lists" not in store.labels)
        names, left_out = logged_rankers(connection, store) if has_arms else ([], [])
        with open_rankers(connection, store, names, inputs, depth) as rankers:
            sampled = requests.sample(connection, store, rankers)
        question = Question(
            [log.metric], lift=lift, daily_impressions=job.daily_impressions, depth=depth
        )
        findings = _read_out(connection, log, question, inputs)
        plan = job.plan.without(skipped := obstacles(job.plan.methods, sampled.queries, free=True))
        pairs = pairs_of(sampled.queries)
        fit = fit_users(
            connection, store, log.metric, sampled.depth, pairs, partial(of_rankers, names)
        )
        predicted = log.predicted(connection, pairs)
        scenario = forecast_rankers(fit, draw_users(fit, plan), sampled, predicted)
        tally = session.fill(Tally(plan, (), draws_for(plan.repeats)), [scenario], 1, "Forecasting")
        tally.query_ids = {query.id for query in sampled.queries}
        settings = _settings(log, "forecast", rankers.names, rankers.lists_from, sampled.depth)
        settings |= session.settings(plan) | {"lift": lift}
        # Where queries seldom repeat, the log always lacks most of the other rankers' items.
        warnings = fit_warnings(fit.described | {"unlogged_items": 0}) + log.warnings
        notes = left_out + rankers.notes
        if sampled.covered < 0.995:
            notes.append(
                f"The forecast is for the {sampled.covered:.0%} of impressions that have every "
                f"list."
            )
        context = Context(settings, None, skipped, warnings, notes, fit.described)
        context.fields = {
            "needed": needed_by_method(tally, lift, job.daily_impressions, findings.needed),
            "refuted": {check.name: check.message for check in findings.failed(*estimator_names())},
        }
        return session.finish(summarise(context, None, tally))
