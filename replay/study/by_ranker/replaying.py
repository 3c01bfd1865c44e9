"""`run --by ranker`: the read-out of `compare`, and the traffic that each estimator saves."""

from dataclasses import replace

from replay.errors import ReplayError
from replay.limits import RANKING_ITEMS
from replay.reading.tables import Data
from replay.readout.estimators import ESTIMATORS
from replay.readout.evidence import Evidence, Failure
from replay.readout.question import Question
from replay.readout.read_out import read_out
from replay.readout.scope import scope_of
from replay.results.readout import Readout
from replay.results.record import Record
from replay.results.study import BASELINE, RankerReplay, Study, VerdictAndAdvice
from replay.study.by_ranker import savings
from replay.study.by_ranker.replayed import ReplayedRankers
from replay.study.logged import OpenStore, checked_depth
from replay.study.scores.summarise import Context, figures_of, tables_of
from replay.study.scores.tally import Tally
from replay.study.session import Session
from replay.system.progress import progress

#: The estimators that can be replayed.
REPLAYED = [one.name for one in ESTIMATORS if not one.needs_history]
_NEEDS_MORE = "it shows rankings that an A/B log lacks. `replay forecast --by ranker` runs it"


def _with_savings(readout: Readout, evidence: Evidence, study: Study) -> RankerReplay:
    judged = savings.Judged.of(evidence, [*study.methods])
    methods = savings.estimator_figures(judged, study, readout)
    answer = VerdictAndAdvice(**vars(readout.answer))
    if not evidence.lacks:
        answer.method, reason = savings.advice(methods, readout, savings.keenly_checked(evidence))
        answer.method_to_decide = None if answer.method == BASELINE else answer.method
        if len(methods) > 1:
            answer.reasons = [*answer.reasons, reason]
    comparisons = savings.compared_variances(judged, [*methods], study.impressions)
    by_variance = replace(
        study,
        answer=answer,
        methods=methods,
        basis="variance",
        target_error=None,
        comparisons=comparisons,
    )
    return RankerReplay(**(vars(readout) | vars(by_variance)))


def replay_by_ranker(
    session: Session, log: OpenStore, question: Question, inputs: Data | None
) -> Record:
    recipes = session.plan.methods
    skipped = {r.name: _NEEDS_MORE for r in recipes if r.user_code or r.name not in REPLAYED}
    if len(skipped) == len(recipes):
        raise ReplayError(f"{recipes[0].name} cannot run: {_NEEDS_MORE}.")
    with log.read(indexed=False) as connection, progress("Reading out the test"):
        if question.depth is not None:
            checked_depth(connection, log, question.depth, RANKING_ITEMS)
        scope = scope_of(connection, log.store, question)
        readout, evidence = read_out(scope, inputs, every_list=True)
    readout.warnings += log.warnings
    if evidence is None or (coverage := evidence.test.coverage) is None:
        session.claim_folder()
        readout.warnings.append(
            "Nothing was replayed: that takes an A/B log of two rankers, with one split."
        )
        return Record(readout)

    scenario = ReplayedRankers.of(evidence.log, log.metric, ESTIMATORS)
    tally = session.fill(Tally(session.plan.without(skipped)), [scenario], 1, "Replaying")
    own = {"depth": evidence.log.depth, "rankers": evidence.log.names, "lists": coverage.lists_from}
    doubts = [
        finding.message
        for finding in evidence.failures(
            Failure.INVALIDATES, Failure.BLOCKS, Failure.WITHHOLDS, Failure.WARNS
        )
    ]
    context = Context(
        settings=readout.settings | log.settings() | own | session.settings(tally),
        skipped=skipped,
        warnings=doubts + readout.warnings,
        notes=readout.notes,
    )
    study = replace(figures_of(context, tally, None), queries=coverage.queries)
    return Record(_with_savings(readout, evidence, study), tables_of(tally))
