"""The replay of a log, from top to bottom.

Each method may show only rankings that the log holds, and is answered with logged clicks and
values from one half of it. That gives each method's noise and bias, and from those the traffic that
it would save against an A/B test. The protocol extends that of doi:10.1145/3471158.3472235.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from replay.engine.run_settings import RunSettings
from replay.engine.runner import Runner
from replay.evaluation.answer import Findings, conditions, fault_of
from replay.evaluation.diagnosis import diagnose, diagnosis_sentence
from replay.evaluation.errors import evaluated
from replay.evaluation.log import read_log
from replay.evaluation.open_store import OpenStore, inputs_by_query
from replay.evaluation.result import replay_result
from replay.evaluation.savings import savings_of
from replay.evaluation.scores.summarise import Goals, StudyContext
from replay.evaluation.scores.tables import gather
from replay.evaluation.selection.advice import check_any
from replay.evaluation.selection.loading import load, order_warning
from replay.evaluation.selection.queries import Query, SelectionRules, pairs_of, select
from replay.evaluation.selection.source import source_of
from replay.evaluation.serving import LiveTest
from replay.evaluation.size import USUAL_LIFT, AnswerSize
from replay.methods.catalogue import obstacles
from replay.results.record import Record
from replay.stats.squared_errors import RUNS_OF_A_SPLIT
from replay.store.lists import Inputs
from replay.store.rare import without_rare_queries


@dataclass(frozen=True)
class ReplayRequest:
    """What `run` was asked, beside how to run. None stands for a default that the log settles."""

    rules: SelectionRules
    inputs: Inputs | None
    impressions: int | None
    lift: float | None
    repeats: int | None
    randomised: bool
    forecast_repeats: int
    goals: Goals

    def settings(self) -> dict[str, Any]:
        """What the results record of the request."""
        return asdict(self.rules) | {
            "lift": None if self.impressions else self.lift or USUAL_LIFT,
            "randomised": self.randomised,
            "forecast_repeats": self.forecast_repeats,
            "runs_of_a_split": RUNS_OF_A_SPLIT,
        }


class Replayed(NamedTuple):
    """A replay's result, and what a forecast needs in order to run beside it."""

    record: Record
    #: By name, the methods that were not run, and the method that each equals.
    duplicates: dict[str, str]
    settings: RunSettings
    queries: list[Query]
    predicted_variances: dict[str, float]
    runner: Runner


def replay_log(
    store: OpenStore, settings: RunSettings, request: ReplayRequest, start: Callable[[], Runner]
) -> Replayed:
    """Replay the methods of `settings` on a store. `start` is called once the log is found fit."""
    rules = request.rules
    with ExitStack() as held:
        with store.read() as db:
            # 1. Choose the queries, their input rankings, and the rankings that may be shown.
            source = source_of(db, store.store, request.inputs, rules.depth)
            selection = select(db, rules, source)
            check_any(db, store.store, rules, selection, most_shown=source.inputs is None)
            queries = selection.queries
            skipped = obstacles(settings.methods, queries, free=False)

            # 2. Read their impressions, and predict the variance of each item's values.
            predicted = store.predicted(db, pairs_of(queries), settings.seed)
            trusts_ids = not request.randomised
            loaded = load(db, store.store, queries, store.metric, source.pages, trusts_ids)
            log = held.enter_context(read_log(loaded))
            where = without_rare_queries(db, store.only.settings()["where"])

        # 3. Find the size of the test in which A/B would detect the difference that was asked for.
        baseline, sites = log.survey()
        size = AnswerSize.of(baseline, request.impressions, request.lift)
        duplicates = settings.duplicates(has_predictions=bool(predicted))
        settings = replace(
            settings.without(skipped | duplicates),
            repeats=request.repeats or baseline.usual_repeats(len(queries)),
            runs_of_a_split=RUNS_OF_A_SPLIT,
            further_sizes=size.further_sizes(settings.impressions),
        )

        # 4. Split each query's log in two, run every method twice on each half, and add up errors.
        runner, scenarios = start(), log.scenarios(predicted, sites if settings.learns else None)
        all_runs = runner.run(settings, scenarios, len(queries), "Replaying")
        evaluation, tables = gather(
            evaluated(runs, settings, query, baseline, size)
            for runs, query in zip(all_runs, queries, strict=True)
        )

        # 5. Test the assumptions that the methods rest on.
        assumptions = diagnose(log.by_query(), settings.methods, settings.options)

    # 6. Turn the errors into savings, and those into an answer.
    rankers = [*dict.fromkeys(name for query in queries for name in query.names)]
    possible = selection.possible_rankings
    findings = Findings(
        settings=settings,
        test=LiveTest(rankers, rules.depth, store.metric, log.assignment, settings.options),
        methods={},
        size=size if baseline.varies else None,
        savings=savings_of(evaluation, settings, baseline, size),
        fault=fault_of(store, log.orders),
        more_rankings=possible if possible >= 2 * rules.rankings else 0,
    )
    recorded = store.settings() | store.only.settings() | {"where": where} | request.settings()
    recorded["inputs"] = inputs_by_query(queries) if source.inputs else None
    context = StudyContext(recorded, selection, skipped, order_warning(log.orders), store.notes)
    result = replay_result(context, evaluation.scores, request.goals, findings)
    result.assumptions = assumptions
    result.answer.reasons += diagnosis_sentence(assumptions, len(queries))
    result.answer.reasons += conditions(selection, log.orders, request.randomised)
    return Replayed(Record(result, tables), duplicates, settings, queries, predicted, runner)
