"""The traffic that each estimator saves over A/B on one log, for `run --by ranker`."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from replay.analysis.cells import Measured
from replay.analysis.findings import Findings
from replay.arrays import Floats
from replay.intervals import LEAST_IMPRESSIONS, anytime_reach
from replay.results.spread import Estimate
from replay.results.statistics import BASELINE, LEVEL, plain, tested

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

    def listed(self, found: Estimate) -> list[dict[str, Any]]:
        return [
            {"ranker": self.names[i], "other": self.names[j], "difference": mean}
            | {"low": mean - reach, "high": mean + reach}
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


def _traffic(judged: Judged, method: str, impressions: int, rivals: int) -> dict[str, Any]:
    """Traffic for equal precision goes as the variance, so the saving is 1 less their ratio."""
    own, base = judged.variance_parts(method), judged.variance_parts(BASELINE)
    ratio = own.sum() / base.sum() if base.any() else math.nan
    ends = [math.nan] * 3
    if method != BASELINE and base.any():
        doubt = np.linalg.norm(own / own.sum() - base / base.sum()) if own.any() else 0.0
        spread = Estimate(np.zeros(1), np.array([doubt]), np.array([judged.freedom]))
        reach, strict = (spread.reach(level)[0] for level in (LEVEL, LEVEL / rivals))
        ends = [1 - ratio * math.exp(min(step, 50)) for step in (reach, -reach, strict)]
    return {
        "impressions_needed": max(round(impressions * ratio), 1) if base.any() else None,
        "saving": None if method == BASELINE else plain(1 - ratio),
        "saving_low": plain(ends[0]),
        "saving_high": plain(ends[1]),
        "saves": bool(ends[2] > 0.01),
    }


def _to_decide(judged: Judged, method: str) -> int | None:
    """The traffic at which the any-time interval of the middle pair excludes 0, if its estimate
    is the truth."""
    found = judged.differences(method)
    reach = anytime_reach(judged.impressions, judged.impressions, LEVEL)
    with np.errstate(divide="ignore", invalid="ignore"):
        needed = np.sort(judged.impressions * (reach * found.error / found.mean) ** 2)
    middle = needed[(len(needed) - 1) // 2]
    return max(round(middle), LEAST_IMPRESSIONS) if middle < 1e15 else None


def method_fields(
    judged: Judged, findings: Findings, methods: list[str], impressions: int
) -> dict[str, dict[str, Any]]:
    fields = {}
    for method in methods:
        gap = judged.differences(method, BASELINE)
        fields[method] = {
            "values": dict(zip(judged.names, judged.measured[method].values.tolist(), strict=True)),
            "differences": judged.listed(judged.differences(method)),
            "gaps": judged.listed(gap),
            "disagrees": bool(findings.failed(method)),
            "impressions_to_decide": _to_decide(judged, method),
            "unseen_bias": float(FOUND * gap.error.max()),
            **_traffic(judged, method, impressions, max(len(methods) - 1, 1)),
        }
    return fields


def compared_variances(judged: Judged, methods: list[str], scale: float) -> list[dict[str, Any]]:
    """`scale` turns a variance from the whole log into one at `--impressions`."""
    parts = {method: scale * judged.variance_parts(method) for method in methods}
    pairs = [*combinations(sorted(methods, key=lambda method: parts[method].sum()), 2)]
    if not pairs:
        return []
    # The test takes differences of about 1, whatever the metric's scale.
    unit = max(part.sum() for part in parts.values()) or 1.0
    gaps = [(parts[method] - parts[other]) / unit for method, other in pairs]
    mean = np.array([gap.sum() for gap in gaps])
    error = np.array([gap.std() * len(gap) ** 0.5 for gap in gaps])
    found = tested(pairs, Estimate(mean, error, np.full(len(gaps), judged.freedom)))
    return [p | {name: p[name] * unit for name in ("difference", "difference_se")} for p in found]


def advice(
    fields: dict[str, dict[str, Any]], findings: Findings, keen: set[str]
) -> tuple[str, str]:
    """The estimator to read the next test out with, and a sentence that says why.

    `keen` are those whose check has the power to be trusted on this log.
    """
    trusted = [
        name
        for name, found in fields.items()
        if found["saves"] and not found["disagrees"] and name in keen
    ]
    if not trusted:
        return BASELINE, "No estimator both saves traffic and passes a keen check, so keep to A/B."
    best = max(trusted, key=lambda name: fields[name]["saving"])
    found = fields[best]
    sentence = (
        f"The estimator {best} is as precise as A/B on {found['saving']:.0%} less traffic (95% "
        f"interval {found['saving_low']:.0%} to {found['saving_high']:.0%})"
    )
    if best in findings.assumptions and best != findings.answer.likely_estimator:
        sentence += f", if {findings.assumptions[best]}"
    return best, f"{sentence}."
