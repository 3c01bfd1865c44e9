"""What a whole A/B log says of its rankers, and of the methods that judge them."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from replay.analysis.ab_log import ABLog
from replay.analysis.on_log import RULES, Exposure, sum_by
from replay.arrays import Floats
from replay.intervals import LEAST_IMPRESSIONS, anytime_reach
from replay.results.spread import Estimate
from replay.results.statistics import BASELINE, LEVEL, plain, tested

#: `overlap` assumes less than `ips`, and is surer than A/B. So it is a second check, at this level.
SECOND_CHECK = 0.01
#: A two-sided test at 5% finds an effect of this many standard errors four times in five.
FOUND = 2.8


@dataclass(frozen=True)
class Judged:
    """Every method's estimates of the rankers' values, and by unit the parts of their errors."""

    names: list[str]
    values: dict[str, Floats]
    errors: dict[str, Floats]
    freedom: float
    impressions: int

    @classmethod
    def of(cls, log: ABLog, methods: list[str]) -> "Judged":
        share = np.bincount(log.ranker) / len(log.ranker)
        design, clicks, values, errors = Exposure(log.ranker, log.unit, share), log.clicks, {}, {}
        for method in dict.fromkeys([BASELINE, *methods]):
            rule = RULES[method](clicks, share, log.depth)
            credit = sum_by(clicks.impression, rule.credit(clicks, share), len(log.ranker))
            values[method], errors[method] = design.means(credit)
            if rule.influence:
                moved = sum_by(clicks.impression, rule.influence(clicks, share), len(log.ranker))
                errors[method] += design.means(moved)[1]
        return cls(log.names, values, errors, design.freedom(), len(log.unit))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return [*combinations(range(len(self.names)), 2)]

    def differences(self, method: str, less: str | None = None) -> Estimate:
        """By pair. With `less`, it is how far they lie from that method's."""
        values, errors = self.values[method], self.errors[method]
        if less:
            values, errors = values - self.values[less], errors - self.errors[less]
        mean = np.array([values[i] - values[j] for i, j in self.pairs])
        error = np.array([np.linalg.norm(errors[:, i] - errors[:, j]) for i, j in self.pairs])
        # What only rounding sets apart is equal.
        noise = 1e-12 * np.abs(self.values[BASELINE]).max()
        mean, error = np.where(np.abs(mean) > noise, mean, 0.0), np.where(error > noise, error, 0.0)
        return Estimate(mean, error, np.full(len(mean), self.freedom))

    def listed(self, found: Estimate) -> list[dict[str, Any]]:
        return [
            {"ranker": self.names[i], "other": self.names[j], "difference": mean}
            | {"low": mean - reach, "high": mean + reach}
            for (i, j), mean, reach in zip(
                self.pairs, found.mean.tolist(), found.reach(LEVEL).tolist(), strict=True
            )
        ]

    def is_apart(self, method: str, other: str, level: float) -> bool:
        gap = self.differences(method, other)
        return bool((np.abs(gap.mean) > gap.reach(level / len(self.pairs))).any())

    def variance_parts(self, method: str) -> Floats:
        """By unit, its part of the variance of all differences together."""
        errors = self.errors[method]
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
    judged: Judged, methods: list[str], impressions: int
) -> dict[str, dict[str, Any]]:
    fields, refuted = {}, {m: judged.is_apart(m, BASELINE, LEVEL) for m in methods}
    if "ips" in methods and not refuted.get("overlap", True):
        refuted["ips"] |= judged.is_apart("ips", "overlap", SECOND_CHECK)
    for method in methods:
        gap = judged.differences(method, BASELINE)
        fields[method] = {
            "values": dict(zip(judged.names, judged.values[method].tolist(), strict=True)),
            "differences": judged.listed(judged.differences(method)),
            "gaps": judged.listed(gap),
            "disagrees": refuted[method],
            "impressions_to_decide": _to_decide(judged, method),
            "unseen_bias": float(FOUND * gap.error.max()),
            **_traffic(judged, method, impressions, max(len(methods) - 1, 1)),
        }
    return fields


def compared_variances(judged: Judged, methods: list[str], scale: float) -> list[dict[str, Any]]:
    """`scale` turns a variance from the whole log into one at `--impressions`."""
    parts = {method: scale * judged.variance_parts(method) for method in methods}
    pairs = [*combinations(sorted(methods, key=lambda method: parts[method].sum()), 2)]
    unit = parts[pairs[0][1]].sum() or 1.0 if pairs else 1.0
    gaps = [(parts[method] - parts[other]) / unit for method, other in pairs]
    mean = np.array([gap.sum() for gap in gaps])
    error = np.array([gap.std() * len(gap) ** 0.5 for gap in gaps])
    found = tested(pairs, Estimate(mean, error, np.full(len(gaps), judged.freedom)))
    return [p | {name: p[name] * unit for name in ("difference", "difference_se")} for p in found]
