"""The traffic that each estimator saves over A/B on one log, for `run --by ranker`."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from replay.arrays import Floats
from replay.levels import LEVEL
from replay.readout.estimators.ab import AB
from replay.readout.evidence import Evidence
from replay.results.readout import PER_IMPRESSION, Readout
from replay.results.study import BASELINE, Difference, EstimatorFigures, PairedTest, Study
from replay.stats.cells import Measured
from replay.stats.intervals import LEAST_IMPRESSIONS, anytime_reach
from replay.stats.spread import Estimate
from replay.store.manifest import CLICKS
from replay.study.scores.summarise import known, paired_tests

#: A two-sided test at 5% finds an effect of this many standard errors four times in five.
FOUND = 2.8
#: An estimator that never decides the answer is advised only if its check could have found a bias
#: of this share of the clicks.
KEEN_CHECK = 0.05


@dataclass(frozen=True)
class Judged:
    """Every estimator's values per impression."""

    names: list[str]
    measured: dict[str, Measured]
    freedom: float
    impressions: int

    @classmethod
    def of(cls, evidence: Evidence, methods: list[str]) -> "Judged":
        found, cells = evidence.estimates[evidence.question.metric], evidence.log.cells
        # Without any lists, an estimator gives A/B's credit.
        measured = {m: found.get(m, found[BASELINE])[PER_IMPRESSION] for m in (BASELINE, *methods)}
        return cls(evidence.log.names, measured, cells.freedom(), int(cells.impressions.sum()))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [*combinations(range(len(self.names)), 2)]

    def differences(self, method: str, less: str | None = None) -> Estimate:
        """By pair. With `less`, it is how far they lie from that method's."""
        measured = self.measured[method] - self.measured[less] if less else self.measured[method]
        found = np.array([measured.difference(*pair) for pair in self.pairs])
        # What only rounding sets apart is equal.
        rounding = 1e-11 * np.abs(self.measured[BASELINE].values).max()
        mean, error = np.where(np.abs(found) > rounding, found, 0.0).T
        return Estimate(mean, error, np.full(len(mean), self.freedom))

    def listed(self, found: Estimate) -> list[Difference]:
        return [
            Difference(self.names[i], self.names[j], mean, mean - reach, mean + reach)
            for (i, j), mean, reach in zip(
                self.pairs, found.mean.tolist(), found.reach(LEVEL).tolist(), strict=True
            )
        ]

    def variance_parts(self, method: str) -> Floats:
        """By unit, its part of the variance of all differences together."""
        errors = self.measured[method].errors
        return sum(
            ((errors[:, i] - errors[:, j]) ** 2 for i, j in self.pairs), np.zeros(len(errors))
        )


def _add_saving(
    found: EstimatorFigures, judged: Judged, method: str, impressions: int, rivals: int
) -> None:
    """Traffic for equal precision goes as the variance, so the saving is 1 less their ratio."""
    own, base = judged.variance_parts(method), judged.variance_parts(BASELINE)
    found.impressions_needed = found.saving = found.saving_low = found.saving_high = None
    found.saves = False
    if not base.any():
        return
    ratio = own.sum() / base.sum()
    found.impressions_needed = max(round(impressions * ratio), 1)
    if method == BASELINE:
        return
    doubt = np.linalg.norm(own / own.sum() - base / base.sum()) if own.any() else 0.0
    spread = Estimate(np.zeros(1), np.array([doubt]), np.array([judged.freedom]))
    reach, strict = (spread.reach(level)[0] for level in (LEVEL, LEVEL / rivals))
    low, high, lowest = (1 - ratio * math.exp(min(step, 50)) for step in (reach, -reach, strict))
    found.saving, found.saving_low, found.saving_high = known(1 - ratio), known(low), known(high)
    found.saves = bool(lowest > 0.01)


def _to_decide(judged: Judged, method: str) -> int | None:
    """The traffic at which the any-time interval of the middle pair excludes 0, if its estimate
    is the truth."""
    found = judged.differences(method)
    reach = anytime_reach(judged.impressions, judged.impressions, LEVEL)
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.sort(judged.impressions * (reach * found.error / found.mean) ** 2)
    middle = needed[(len(needed) - 1) // 2]
    return max(round(middle), LEAST_IMPRESSIONS) if middle < 1e15 else None


def estimator_figures(
    judged: Judged, study: Study, readout: Readout
) -> dict[str, EstimatorFigures]:
    """The replay's figures, with those of the whole log added and its savings in their place."""
    methods, daily = {}, study.settings["daily_impressions"]
    for method, replayed in study.methods.items():
        gap = judged.differences(method, BASELINE)
        found = methods[method] = EstimatorFigures(
            **vars(replayed),
            values=dict(zip(judged.names, judged.measured[method].values.tolist(), strict=True)),
            differences=judged.listed(judged.differences(method)),
            gaps=judged.listed(gap),
            unseen_bias=float(FOUND * gap.error.max()),
            disagrees=method in readout.failed,
        )
        needed = found.impressions_to_decide = _to_decide(judged, method)
        found.days_to_decide = needed / daily if needed and daily else None
        _add_saving(found, judged, method, study.impressions, max(len(study.methods) - 1, 1))
    return methods


def compared_variances(judged: Judged, methods: list[str], impressions: int) -> list[PairedTest]:
    """Of the variances that the estimators would have after that many impressions."""
    scale = judged.impressions / impressions
    parts = {method: scale * judged.variance_parts(method) for method in methods}
    pairs = [*combinations(sorted(methods, key=lambda method: parts[method].sum()), 2)]
    # The test takes differences of about 1, whatever the metric's scale.
    unit = float(max(part.sum() for part in parts.values())) or 1.0
    gaps = [(parts[method] - parts[other]) / unit for method, other in pairs]
    mean = np.array([gap.sum() for gap in gaps])
    error = np.array([gap.std() * len(gap) ** 0.5 for gap in gaps])
    (tests,) = paired_tests((pairs, Estimate(mean, error, np.full(len(gaps), judged.freedom))))
    return [
        replace(test, difference=float(one * unit), difference_se=float(its_error * unit))
        for test, one, its_error in zip(tests, mean, error, strict=True)
    ]


def keenly_checked(evidence: Evidence) -> set[str]:
    """Estimators that may give a verdict, and those whose clicks are tightly bound to A/B's."""
    log, keen = evidence.log, set()
    plain = AB().measure(log, CLICKS)[PER_IMPRESSION]
    for estimator in evidence.estimators:
        if estimator.verdict:
            keen.add(estimator.name)
            continue
        gap = estimator.measure(log, CLICKS)[PER_IMPRESSION] - plain
        unseen = FOUND * max(gap.difference(ranker, log.control)[1] for ranker in log.challengers)
        if unseen <= KEEN_CHECK * plain.values[log.control]:
            keen.add(estimator.name)
    return keen


def advice(
    methods: dict[str, EstimatorFigures], readout: Readout, keen: set[str]
) -> tuple[str, str]:
    """The estimator to read the next test out with, and a sentence that says why.

    `keen` are those whose check has the power to be trusted on this log.
    """
    trusted = [m for m, one in methods.items() if one.saves and not one.disagrees and m in keen]
    if not trusted:
        return BASELINE, "No estimator both saves traffic and passes a keen check, so keep to A/B."
    best = max(trusted, key=lambda name: methods[name].saving or 0)
    found = methods[best]
    sentence = (
        f"The estimator {best} is as precise as A/B on {found.saving:.0%} less traffic (95% "
        f"interval {found.saving_low:.0%} to {found.saving_high:.0%})"
    )
    if best in readout.assumptions and best != readout.answer.likely_estimator:
        sentence += f", if {readout.assumptions[best]}"
    return best, f"{sentence}."
