"""From the tallies of a replay, a forecast or a simulation to a result."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from replay.arrays import Floats
from replay.levels import LEVEL
from replay.notices import in_words
from replay.results.record import CURVES, SHOWN, Record
from replay.results.study import (
    BASELINE,
    Advice,
    FitQuality,
    Forecast,
    LeftOut,
    MethodFigures,
    PairedTest,
    Replay,
    ReplayTest,
    Study,
    Ties,
    known,
)
from replay.stats.curves import (
    at_end,
    holm,
    impressions_needed,
    over_run,
    paired_differences,
    traffic,
)
from replay.stats.spread import Estimate, Spread
from replay.study.advice.answer import advice, method_to_decide
from replay.study.advice.replayed import replay_answer
from replay.study.scores.savings import Savings
from replay.study.scores.tally import Tally
from replay.study.selection.queries import Selection


@dataclass
class Context:
    """What is known of a study, besides its outcomes."""

    settings: dict[str, Any]
    #: None in a simulation.
    selection: Selection | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    fit: FitQuality | None = None
    #: Why the log can name no method, whatever the figures say. It completes "since".
    fault: str | None = None


def paired_tests(*families: tuple[list[tuple[str, str]], Estimate]) -> list[list[PairedTest]]:
    """A list for each family of differences. Holm's correction is over all of them together."""
    corrected = iter(holm(np.concatenate([found.p_values() for _, found in families])).tolist())
    return [
        [
            PairedTest(method, other, known(difference), known(error), float(p), next(corrected))
            for (method, other), difference, error, p in zip(
                pairs, found.mean, found.error, found.p_values(), strict=True
            )
        ]
        for pairs, found in families
    ]


def _replay_tests(replayed: Tally) -> list[list[ReplayTest]]:
    """Of the held-out error at the end, and of its mean over the run."""
    methods, checkpoints = replayed.methods, replayed.checkpoints
    spans = at_end(checkpoints), over_run(checkpoints)
    across = [paired_differences(replayed.scores["error"], methods, one) for one in spans]
    within = [paired_differences(replayed.on_these_queries, methods, one) for one in spans]
    families = []
    for tests, narrower in zip(paired_tests(*across), paired_tests(*within), strict=True):
        p = {frozenset((test.method, test.other)): test.p_holm for test in narrower}
        families.append(
            [
                ReplayTest(
                    **vars(test), p_holm_same_queries=p[frozenset((test.method, test.other))]
                )
                for test in tests
            ]
        )
    return families


def _biases(tally: Tally) -> Floats:
    """By method: its bias in a forecast, and the ends of the interval."""
    sizes = np.full((len(tally.methods), 3), np.nan)
    if tally.squared_bias.draws and tally.plan.repeats > 1:
        square = tally.squared_bias.estimate()
        ends = square.mean[:, None] + square.reach(LEVEL)[:, None] * [0, -1, 1]
        of_value = [recipe.measures_value for recipe in tally.plan.methods]
        sizes[of_value] = np.sqrt(np.maximum(ends, 0))[of_value]
    return sizes


def set_curves(methods: Mapping[str, MethodFigures], score: str, spread: Spread) -> None:
    means, errors, _ = (x.reshape(len(methods), -1) for x in spread.estimate())
    for found, mean, error in zip(methods.values(), means, errors, strict=True):
        if not np.isnan(mean).all():
            setattr(found, score, [*map(known, mean)])
            setattr(found, f"{score}_se", [*map(known, error)])


def _method_figures(tally: Tally, error: str, daily: float | None) -> dict[str, MethodFigures]:
    """`error` is the name that the tally's error gets."""
    methods = {m: MethodFigures(checkpoints=tally.checkpoints.tolist()) for m in tally.methods}
    for score, spread in tally.scores.items():
        set_curves(methods, error if score == "error" else score, spread)
    shares, biases = tally.input_share.estimate(), _biases(tally)
    spans = np.kron(np.eye(len(methods)), over_run(tally.checkpoints)).astype(float)
    over_the_run = tally.scores["error"].estimate(spans)
    for index, found in enumerate(methods.values()):
        if error == "error":
            found.mean_error = known(over_the_run.mean[index])
            found.mean_error_se = known(over_the_run.error[index])
        found.input_share = known(shares.mean[index])
        found.input_share_se = known(shares.error[index])
        found.bias, found.bias_low, found.bias_high = map(known, biases[index])
        undecided = 1 - np.array(found.decided or [0.0])
        if (to_decide := impressions_needed(tally.checkpoints, undecided, 0.5)) < math.inf:
            found.impressions_to_decide = round(to_decide)
            found.days_to_decide = round(to_decide) / daily if daily else None
    return methods


def _method_notes(tally: Tally) -> list[str]:
    runs = tally.noise_floor.queries * tally.plan.repeats
    notes = [f"{m}: in {n:,} of {runs:,} runs, {text}." for (m, text), n in tally.caveats.items()]
    if names := [r.name for r in tally.plan.methods if not (r.measures_value or r.user_code)]:
        notes.append(
            f"Credit is not the metric's lift. The estimates and intervals of {in_words(names)} "
            "are of credit, which can be surely higher for a ranking that is worth less."
        )
    return notes


def _figures(context: Context, tally: Tally, error: str) -> Study:
    """All but the answer."""
    settings, errors = context.settings, tally.scores["error"]
    methods = _method_figures(tally, error, settings["daily_impressions"])
    wanted = settings["target_error"]
    target, needs = traffic(tally.checkpoints, errors, tally.methods, BASELINE, wanted)
    for name, need in needs.items():
        found = methods[name]
        found.impressions_needed = round(need.impressions) if need.impressions < math.inf else None
        if not tally.is_replay:
            found.saving, found.saves = known(need.saving), need.saves
            found.saving_low, found.saving_high = known(need.low), known(need.high)

    floor, left_out = tally.noise_floor.estimate(), LeftOut(0, 0, {})
    if selection := context.selection:
        reasons = {miss.query: miss.reason for miss in selection.misses}
        left_out = LeftOut(selection.left_out, selection.too_short, reasons)
    final = paired_differences(errors, tally.methods, at_end(tally.checkpoints))
    return Study(
        settings=settings,
        answer=Advice(headline="", reasons=[]),
        warnings=context.warnings,
        notes=context.notes + _method_notes(tally),
        queries=len(tally.query_ids),
        noise_floor=known(floor.mean[0]),
        noise_floor_se=known(floor.error[0]),
        methods=methods,
        skipped=context.skipped,
        ties=Ties(tally.tied, tally.pairs),
        left_out=left_out,
        fit=context.fit,
        basis=error,
        target_error=target,
        comparisons=paired_tests(final)[0],
    )


def summarise(kind: type[Study], context: Context, tally: Tally) -> Record:
    error = "forecast_error" if kind is Forecast else "error"
    study = kind(**vars(_figures(context, tally, error)))
    if isinstance(study, Replay):
        study.replay_comparisons, study.replay_mean_comparisons = _replay_tests(tally)
        study.basis, study.comparisons = "miss", []
        savings = Savings(tally.plan, tally.misses) if tally.misses else None
        if savings:
            savings.fill_in(study.methods)
            (study.comparisons,) = paired_tests(savings.differences())
        study.answer = replay_answer(study, savings, context.fault)
    else:
        study.answer = advice(study, method_to_decide(tally))
    return Record(study, {CURVES: tally.curves, SHOWN: tally.shown})


def with_copies(record: Record, copies: dict[str, str]) -> Record:
    """`copies` has, by name, the methods that were not run, and the method that each equals."""
    study = record.result
    assert isinstance(study, Study)
    methods = {}
    for method, found in study.methods.items():
        methods[method] = found
        for copy in (copy for copy, original in copies.items() if original == method):
            methods[copy] = replace(found, same_as=method)
    study.methods = methods
    return record
