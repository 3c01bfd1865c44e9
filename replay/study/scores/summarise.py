"""From the tallies of a replay, a forecast or a simulation to a result."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from replay.arrays import Floats
from replay.levels import LEVEL
from replay.notices import in_words
from replay.results.record import CURVES, FORECAST, SHOWN, Record
from replay.results.spill import Spill
from replay.results.study import (
    BASELINE,
    Advice,
    FitQuality,
    LeftOut,
    MethodFigures,
    PairedTest,
    Replay,
    ReplayTest,
    Study,
    Ties,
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
from replay.study.advice.answer import advice
from replay.study.advice.deciding import method_to_decide
from replay.study.advice.replayed import replay_answer
from replay.study.advice.warnings import noise_warning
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
    #: By method, with its standard error.
    expected_errors: dict[str, tuple[float, float]] = field(default_factory=dict)


def known(number: float) -> float | None:
    """For JSON, which has no number that is not finite."""
    return float(number) if math.isfinite(number) else None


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
    across = [paired_differences(replayed.two_errors, methods, one) for one in np.eye(2)]
    within = [
        paired_differences(replayed.scores["error"], methods, weights)
        for weights in (at_end(checkpoints), over_run(checkpoints))
    ]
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


def _curves(main: Tally, replayed: Tally | None, forecast: Tally | None) -> dict[str, Spread]:
    """By score. What a live test would decide is the forecast's to say, if there is one."""
    curves = dict(main.scores)
    if replayed is None:
        del curves["error"]
    if forecast is not None:
        curves["forecast_error"] = forecast.scores["error"]
        curves["decided"] = forecast.scores["decided"]
        curves["decided_wrongly"] = forecast.scores["decided_wrongly"]
    return curves


def _biases(forecast: Tally | None, methods: int) -> Floats:
    """By method: its bias, and the ends of the interval."""
    sizes = np.full((methods, 3), np.nan)
    if forecast and forecast.plan.repeats > 1:
        square = forecast.squared_bias.estimate()
        ends = square.mean[:, None] + square.reach(LEVEL)[:, None] * [0, -1, 1]
        of_value = [recipe.measures_value for recipe in forecast.plan.methods]
        sizes[of_value] = np.sqrt(np.maximum(ends, 0))[of_value]
    return sizes


def _method_figures(
    context: Context, main: Tally, replayed: Tally | None, forecast: Tally | None
) -> dict[str, MethodFigures]:
    count, daily = len(main.methods), context.settings["daily_impressions"]
    curves = {name: one.estimate() for name, one in _curves(main, replayed, forecast).items()}
    shares, biases = main.input_share.estimate(), _biases(forecast, count)
    spans = np.kron(np.eye(count), over_run(main.checkpoints)).astype(float)
    over_the_run = main.scores["error"].estimate(spans)
    methods = {}
    for index, name in enumerate(main.methods):
        found = methods[name] = MethodFigures(checkpoints=main.checkpoints.tolist())
        for score, estimate in curves.items():
            mean = estimate.mean.reshape(count, -1)[index]
            error = estimate.error.reshape(count, -1)[index]
            if not np.isnan(mean).all():
                setattr(found, score, [*map(known, mean)])
                setattr(found, f"{score}_se", [*map(known, error)])
        if replayed is not None:
            found.mean_error = known(over_the_run.mean[index])
            found.mean_error_se = known(over_the_run.error[index])
        found.input_share = known(shares.mean[index])
        found.input_share_se = known(shares.error[index])
        found.bias, found.bias_low, found.bias_high = map(known, biases[index])
        if name in context.expected_errors:
            found.expected_error, found.expected_error_se = context.expected_errors[name]
        undecided = 1 - np.array(found.decided or [0.0])
        if (to_decide := impressions_needed(main.checkpoints, undecided, 0.5)) < math.inf:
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


def figures_of(context: Context, replayed: Tally | None, forecast: Tally | None) -> Study:
    """All but the answer. `replayed` is a replay or a simulation.

    Savings and `comparisons` rest on the forecast, if there is one.
    """
    main, basis, selection = replayed or forecast, forecast or replayed, context.selection
    assert main is not None
    assert basis is not None
    methods, errors = _method_figures(context, main, replayed, forecast), basis.scores["error"]
    wanted = context.settings["target_error"]
    target, needs = traffic(basis.checkpoints, errors, basis.methods, BASELINE, wanted)
    for name, need in needs.items():
        found = methods[name]
        found.impressions_needed = round(need.impressions) if need.impressions < math.inf else None
        found.saving = known(need.saving)
        found.saving_low, found.saving_high = known(need.low), known(need.high)
        found.saves = need.saves

    floor, warnings, left_out = main.noise_floor.estimate(), context.warnings, LeftOut(0, 0, {})
    if selection:
        warnings = noise_warning(floor.mean[0]) + warnings
        reasons = {miss.query: miss.reason for miss in selection.misses}
        left_out = LeftOut(selection.left_out, selection.too_short, reasons)
    final = paired_differences(errors, basis.methods, at_end(basis.checkpoints))
    return Study(
        settings=context.settings,
        answer=Advice(headline="", reasons=[]),
        warnings=warnings,
        notes=context.notes + _method_notes(basis),
        queries=len(main.query_ids),
        noise_floor=known(floor.mean[0]),
        noise_floor_se=known(floor.error[0]),
        methods=methods,
        skipped=context.skipped,
        ties=Ties(main.tied, main.pairs),
        left_out=left_out,
        fit=context.fit,
        basis="forecast_error" if forecast else "error",
        target_error=target,
        comparisons=paired_tests(final)[0],
    )


def tables_of(main: Tally) -> dict[str, Spill]:
    return {CURVES: main.curves, SHOWN: main.shown}


def summarise(
    kind: type[Study],
    context: Context,
    replayed: Tally | None = None,
    forecast: Tally | None = None,
) -> Record:
    main, basis = replayed or forecast, forecast or replayed
    assert main is not None
    assert basis is not None
    study = kind(**vars(figures_of(context, replayed, forecast)))
    if isinstance(study, Replay):
        study.replay_comparisons, study.replay_mean_comparisons = _replay_tests(main)
        study.answer = replay_answer(study, method_to_decide(forecast) if forecast else None)
    else:
        study.answer = advice(study, method_to_decide(basis))
    tables = tables_of(main)
    if forecast and replayed:
        tables[FORECAST] = forecast.curves
    return Record(study, tables)
