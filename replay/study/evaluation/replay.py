"""The replay of a log: `prepare` reads all that it needs from the store, and `replay` runs it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace

from replay.ingest.formats.tables import Data
from replay.methods.catalogue import obstacles
from replay.methods.learned.site import Sites
from replay.notices import counted, in_words
from replay.results.record import Record
from replay.results.study import Replay
from replay.stats.squared_errors import RUNS_OF_A_SPLIT, SquaredErrors
from replay.store.rare import without_rare_queries
from replay.study.engine.plan import Plan
from replay.study.engine.runner import Runner
from replay.study.evaluation.answer import Findings, replay_answer, why_no_saving
from replay.study.evaluation.beside_forecast import with_forecast
from replay.study.evaluation.diagnosis import diagnose, diagnosis_sentence
from replay.study.evaluation.errors import Evaluation, evaluated, of_value
from replay.study.evaluation.log import ReplayedLog, read_log
from replay.study.evaluation.savings import Savings
from replay.study.evaluation.serving import LiveTest
from replay.study.evaluation.size import USUAL_LIFT, Baseline, Size
from replay.study.logged import OpenStore, inputs_by_query
from replay.study.models.users.fit import Fit, TooFewClicks, fit_users
from replay.study.scores.paired import held_out_tests, paired_tests
from replay.study.scores.summarise import About, Goals, study_of, with_duplicates
from replay.study.scores.tables import gather
from replay.study.selection.advice import check_any
from replay.study.selection.loading import load, order_warning
from replay.study.selection.queries import Rules, Selection, select
from replay.study.selection.source import source_of
from replay.study.worlds.forecast import pairs_of

_ASSUMES = "This assumes that the rankings were shown in a random order, "


@dataclass(frozen=True)
class Request:
    """What `run` was asked, beside its plan. None stands for a default that the log settles."""

    rules: Rules
    inputs: Data | None
    impressions: int | None
    lift: float | None
    repeats: int | None
    randomised: bool
    forecast_repeats: int
    goals: Goals


@dataclass(frozen=True)
class Prepared:
    request: Request
    plan: Plan
    #: By name, the methods that are not run, and the method that each equals.
    duplicates: dict[str, str]
    log: ReplayedLog
    selection: Selection
    baseline: Baseline
    size: Size
    sites: Sites | None
    predicted: dict[str, float]
    fit: Fit | None
    test: LiveTest
    about: About
    #: Why the log can name no method, whatever the figures say.
    fault: str | None


@contextmanager
def prepare(store: OpenStore, plan: Plan, request: Request) -> Iterator[Prepared]:
    rules, fit, warnings = request.rules, None, []
    with ExitStack() as held:
        with store.read() as db:
            source = source_of(db, store.store, request.inputs, rules.depth)
            selection = select(db, rules, source)
            check_any(db, store.store, rules, selection, source.inputs is None)
            queries, pairs = selection.queries, pairs_of(selection.queries)
            skipped = obstacles(plan.methods, queries, free=False)
            predicted = store.predicted(db, pairs, plan.seed)
            where = without_rare_queries(db, store.only.settings()["where"])
            trusts_ids = not request.randomised
            loaded = load(db, store.store, queries, store.metric, source.pages, trusts_ids)
            log = held.enter_context(read_log(loaded))
            try:
                if request.forecast_repeats:
                    fit = fit_users(db, store.store, store.metric, rules.depth, pairs)
            except TooFewClicks as error:
                warnings.append(f"There is no forecast. {error}")

        baseline, sites = log.survey()
        size = Size.of(baseline, request.impressions, request.lift)
        duplicates = plan.duplicates(bool(predicted))
        plan = replace(
            plan.without(skipped | duplicates),
            repeats=request.repeats or baseline.usual_repeats(len(queries)),
            runs_of_a_split=RUNS_OF_A_SPLIT,
            further_sizes=size.further_sizes(plan.impressions),
        )

        fault, in_runs = None, order_warning(log.orders)
        if outcomes := store.only.outcomes(store.store):
            fault = f"--where selects on {in_words(outcomes)}, which a ranking can change"
        if in_runs:
            fault = "the rankings were not shown in a random order"
        settings = store.settings() | store.only.settings() | asdict(rules)
        settings |= {
            "where": where,
            "lift": None if request.impressions else request.lift or USUAL_LIFT,
            "randomised": request.randomised,
            "forecast_repeats": request.forecast_repeats,
            "runs_of_a_split": RUNS_OF_A_SPLIT,
            "inputs": inputs_by_query(queries) if source.inputs else None,
        }
        rankers = [*dict.fromkeys(name for query in queries for name in query.names)]
        yield Prepared(
            request=request,
            plan=plan,
            duplicates=duplicates,
            log=log,
            selection=selection,
            baseline=baseline,
            size=size,
            sites=sites if plan.learns else None,
            predicted=predicted,
            fit=fit,
            test=LiveTest(rankers, rules.depth, store.metric, log.assignment, plan.options),
            about=About(settings, selection, skipped, in_runs + warnings, store.notes),
            fault=fault,
        )


def _savings(prepared: Prepared, evaluation: Evaluation) -> Savings | None:
    plan, baseline = prepared.plan, prepared.baseline
    if not (baseline.value and evaluation.errors and evaluation.coverage):
        return None
    splits = plan.repeats // RUNS_OF_A_SPLIT
    errors = SquaredErrors(evaluation.errors, plan.sizes.astype(float), splits, baseline.queries)
    return Savings(plan, errors, evaluation.coverage, baseline, prepared.size)


def _conditions(prepared: Prepared) -> list[str]:
    """What the answer takes for granted, and whom it leaves out."""
    sentences = []
    if not any(order.basis for order in prepared.log.orders.values()):
        why = "which a log without times cannot show"
        sentences.append(
            f"{_ASSUMES}{'as --randomised says' if prepared.request.randomised else why}."
        )
    if (share := prepared.selection.busiest_user) > 0.5:
        sentences.append(
            f"One user id has {share:.0%} of the impressions, and counts as one user. If it stands "
            "for guests or a bot, empty it or leave it out with `import --sql`."
        )
    if left_out := prepared.selection.other_lists:
        sentences.append(
            f"It leaves out {counted(left_out, 'impression')} that logged other lists than their "
            "query's input rankings."
        )
    return sentences


def replay(prepared: Prepared, runner: Runner) -> Record:
    plan, log, request = prepared.plan, prepared.log, prepared.request
    scenarios = log.scenarios(prepared.predicted, prepared.sites)
    all_runs = runner.run(plan, scenarios, len(log.queries), "Replaying")
    evaluation, tables = gather(
        evaluated(runs, plan, query, prepared.baseline, prepared.size)
        for runs, query in zip(all_runs, log.queries, strict=True)
    )

    study = study_of(Replay, prepared.about, evaluation.scores, request.goals)
    methods, savings = {**study.methods}, _savings(prepared, evaluation)
    if savings:
        methods |= {m: replace(methods[m], **savings.figures(m)) for m in of_value(plan)}
    possible = prepared.selection.possible_rankings
    more_rankings = possible if possible >= 2 * request.rules.rankings else 0
    size = prepared.size if prepared.baseline.varies else None
    found = Findings(plan, prepared.test, methods, size, savings, prepared.fault, more_rankings)
    answer = replay_answer(found)
    for method in plan.methods:
        methods[method.name].why_no_saving = why_no_saving(found, method)
    assumptions = diagnose(log.by_query(), plan.methods, plan.options)
    reasons = answer.reasons + diagnosis_sentence(assumptions, len(log.queries))
    at_end, over_run = held_out_tests(evaluation.scores)
    study = replace(
        study,
        answer=replace(answer, reasons=reasons + _conditions(prepared)),
        assumptions=assumptions,
        methods=methods,
        basis="miss",
        comparisons=paired_tests(savings.differences())[0] if savings else [],
        replay_comparisons=at_end,
        replay_mean_comparisons=over_run,
    )

    record = Record(study, tables)
    if prepared.fit:
        record = with_forecast(record, runner, plan, prepared.fit, log.queries, prepared.predicted)
    return with_duplicates(record, prepared.duplicates)
