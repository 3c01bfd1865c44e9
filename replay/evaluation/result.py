"""A replay's result: each method's figures, the paired tests between methods, and the answer."""

from dataclasses import replace

from replay.evaluation.answer import Findings, replay_answer, why_no_saving
from replay.evaluation.errors import of_value
from replay.evaluation.scores.paired import held_out_tests, paired_tests
from replay.evaluation.scores.pooled import Scores
from replay.evaluation.scores.summarise import Goals, StudyContext, study_of
from replay.results.study import Replay


def replay_result(context: StudyContext, scores: Scores, goals: Goals, found: Findings) -> Replay:
    """Put the result together. The methods' figures in `found` are filled in here."""
    study, savings = study_of(Replay, context, scores, goals), found.savings
    methods = {**study.methods}
    if savings:
        methods |= {m: replace(methods[m], **savings.figures(m)) for m in of_value(found.settings)}
    found = replace(found, methods=methods)
    for method in found.settings.methods:
        methods[method.name].why_no_saving = why_no_saving(found, method)
    at_end, over_run = held_out_tests(scores)
    return replace(
        study,
        answer=replay_answer(found),
        methods=methods,
        basis="miss",
        comparisons=paired_tests(savings.differences())[0] if savings else [],
        replay_comparisons=at_end,
        replay_mean_comparisons=over_run,
    )
