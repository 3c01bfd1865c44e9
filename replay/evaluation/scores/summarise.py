"""From the scores of a replay, a forecast or a simulation to the figures of its result."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from replay.arrays import Floats
from replay.engine.run_settings import RunSettings
from replay.errors import check_number
from replay.evaluation.scores.paired import paired_tests
from replay.evaluation.scores.pooled import Scores
from replay.evaluation.selection.queries import Selection
from replay.levels import LEVEL
from replay.notices import in_words
from replay.results.record import Record
from replay.results.study import (
    BASELINE,
    Advice,
    FitQuality,
    Forecast,
    LeftOut,
    MethodFigures,
    Study,
    Ties,
    known,
)
from replay.stats.curves import (
    Traffic,
    at_end,
    impressions_needed,
    over_run,
    paired_differences,
    traffic,
)
from replay.stats.spread import Spread

Kind = TypeVar("Kind", bound=Study)
#: By method, some of its fields of `MethodFigures`.
Fields = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Goals:
    """The flags that change how runs are reported, and no run."""

    target_error: float | None = None
    daily_impressions: float | None = None

    def __post_init__(self) -> None:
        if self.target_error is not None:
            check_number("--target-error", self.target_error, 0, 1)
        if self.daily_impressions is not None:
            check_number("--daily-impressions", self.daily_impressions, 0.001)


@dataclass(frozen=True)
class StudyContext:
    """What is known of a study before it runs."""

    settings: dict[str, Any]
    #: None in a simulation.
    selection: Selection | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    fit: FitQuality | None = None


def _biases(scores: Scores) -> Floats:
    """By method: its bias in a forecast, and the ends of the interval."""
    sizes = np.full((len(scores.settings.methods), 3), np.nan)
    if scores.squared_bias and scores.settings.repeats > 1:
        square = scores.squared_bias.estimate()
        ends = square.mean[:, None] + square.reach(LEVEL)[:, None] * [0, -1, 1]
        of_value = [recipe.measures_value for recipe in scores.settings.methods]
        sizes[of_value] = np.sqrt(np.maximum(ends, 0))[of_value]
    return sizes


def curve_fields(settings: RunSettings, score: str, spread: Spread) -> Fields:
    """A score by checkpoint with its standard errors, for the methods that it applies to."""
    means, errors, _ = (x.reshape(len(settings.methods), -1) for x in spread.estimate())
    return {
        method: {}
        if np.isnan(mean).all()
        else {score: [*map(known, mean)], f"{score}_se": [*map(known, error)]}
        for method, mean, error in zip(settings.names, means, errors, strict=True)
    }


def _method_figures(
    scores: Scores, error: str, needs: dict[str, Traffic], daily: float | None
) -> dict[str, MethodFigures]:
    """`error` is the name that the runs' error gets."""
    settings, methods = scores.settings, {}
    curves = [
        curve_fields(settings, error if s == "error" else s, x) for s, x in scores.curves.items()
    ]
    shares, biases = scores.input_share.estimate(), _biases(scores)
    spans = np.kron(np.eye(len(settings.methods)), over_run(settings.checkpoints)).astype(float)
    over_the_run = scores.curves["error"].estimate(spans)
    for index, (method, need) in enumerate(needs.items()):
        fields = {name: curve for one in curves for name, curve in one[method].items()}
        found = methods[method] = MethodFigures(checkpoints=settings.checkpoints.tolist(), **fields)
        if error == "error":
            found.mean_error = known(over_the_run.mean[index])
            found.mean_error_se = known(over_the_run.error[index])
        found.input_share = known(shares.mean[index])
        found.input_share_se = known(shares.error[index])
        found.bias, found.bias_low, found.bias_high = map(known, biases[index])
        undecided = 1 - np.array(found.decided or [0.0])
        if (to_decide := impressions_needed(settings.checkpoints, undecided, 0.5)) < math.inf:
            found.impressions_to_decide = round(to_decide)
            found.days_to_decide = round(to_decide) / daily if daily else None
        found.impressions_needed = round(need.impressions) if need.impressions < math.inf else None
        if not settings.is_replay:
            found.saving, found.saves = known(need.saving), need.saves
            found.saving_low, found.saving_high = known(need.low), known(need.high)
    return methods


def _method_notes(scores: Scores) -> list[str]:
    runs, methods = scores.noise_floor.queries * scores.settings.repeats, scores.settings.methods
    notes = [f"{m}: in {n:,} of {runs:,} runs, {text}." for (m, text), n in scores.caveats.items()]
    if names := [r.name for r in methods if not (r.measures_value or r.user_code)]:
        notes.append(
            f"Credit is not the metric's lift. The estimates and intervals of {in_words(names)} "
            "are of credit, which can be significantly higher for a ranking that is worth less."
        )
    return notes


def study_of(kind: type[Kind], about: StudyContext, scores: Scores, goals: Goals) -> Kind:
    """The figures that every kind of study has. Its answer is still empty."""
    settings, errors = scores.settings, scores.curves["error"]
    error = "forecast_error" if kind is Forecast else "error"
    target, needs = traffic(
        settings.checkpoints, errors, settings.names, BASELINE, goals.target_error
    )
    floor, left_out = scores.noise_floor.estimate(), LeftOut(0, 0, {})
    if selection := about.selection:
        reasons = {miss.query: miss.reason for miss in selection.misses}
        left_out = LeftOut(selection.left_out, selection.too_short, reasons, selection.other_lists)
    final = paired_differences(errors, settings.names, at_end(settings.checkpoints))
    recorded = about.settings | settings.settings() | asdict(goals)
    return kind(
        settings=recorded | {"fingerprint": scores.fingerprint},
        answer=Advice(headline="", reasons=[]),
        warnings=[*about.warnings],
        notes=[*about.notes, *_method_notes(scores)],
        queries=scores.queries,
        noise_floor=known(floor.mean[0]),
        noise_floor_se=known(floor.error[0]),
        methods=_method_figures(scores, error, needs, goals.daily_impressions),
        skipped=about.skipped,
        ties=Ties(scores.tied, scores.pairs),
        left_out=left_out,
        fit=about.fit,
        basis=error,
        target_error=target,
        comparisons=paired_tests(final)[0],
    )


def with_duplicates(record: Record, duplicates: dict[str, str]) -> Record:
    """`duplicates` has, by name, the methods that were not run, and the method that each equals."""
    study = record.result
    assert isinstance(study, Study)
    methods = {}
    for method, found in study.methods.items():
        methods[method] = found
        for name in (name for name, original in duplicates.items() if original == method):
            methods[name] = replace(found, same_as=method)
    return replace(record, result=replace(study, methods=methods))
