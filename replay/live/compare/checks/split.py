"""`split`: whether the rankers have their planned shares of the users."""

import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from replay.arrays import Floats
from replay.live.compare.checks.base import Check
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.notices import in_words

SPLIT_LEVEL = 0.001
#: In a log that does not name its users, so many impressions may well be one user's.
OF_ONE_USER = 20
#: Labels that tools give to the users who are outside a test.
_OUTSIDE = re.compile(r"(?i)disabled|off|none|null|false|excluded?|holdout.*|not.?in.*|unassigned")


def _fit(sizes: Floats, shares: Floats, level: float) -> bool:
    if (sizes[shares == 0] > 0).any():
        return False
    sizes, shares = sizes[shares > 0], shares[shares > 0]
    expected = shares / shares.sum() * sizes.sum()
    statistic = ((sizes - expected) ** 2 / np.maximum(expected, 1e-9)).sum()
    return len(sizes) < 2 or chdtrc(len(sizes) - 1, statistic) >= level


def fits_plan(
    names: Sequence[str], sizes: Floats, planned: Mapping[str, float], level: float = SPLIT_LEVEL
) -> bool:
    """Without a plan, the shares are to be equal."""
    shares = [planned.get(name, 0.0) if planned else 1.0 for name in names]
    return _fit(sizes, np.array(shares), level)


def _remedy(names: Sequence[str], sizes: Floats, units: str) -> str:
    """A ranker whose name or size sets it apart is more likely outside the test than planned so."""
    for outside in (
        sorted(names, key=lambda name: not _OUTSIDE.fullmatch(name)) if names[2:] else ()
    ):
        rest = [index for index, name in enumerate(names) if name != outside]
        if _OUTSIDE.fullmatch(outside) or _fit(sizes[rest], np.ones(len(rest)), SPLIT_LEVEL):
            others = shlex.quote(",".join(names[index] for index in rest))
            return f"If {outside!r} marks {units} outside the test, add --rankers {others}"
    as_found = ",".join(
        f"{n}={100 * x:.1f}" for n, x in zip(names, sizes / sizes.sum(), strict=True)
    )
    return f"If the test was planned like that, say so with --split {shlex.quote(as_found)}"


class SampleRatioCheck(Check):
    name = "split"
    failure = Failure.INVALIDATES
    doubt = "there is a sample ratio mismatch"

    def test(self, evidence: Evidence) -> Finding:
        names, cells, phases = evidence.log.names, evidence.log.cells, evidence.scope.phases
        by_user = evidence.test.assigns_users
        units, amounts = ("users", cells.users) if by_user else ("impressions", cells.impressions)
        sentences = []
        for number, (since, planned) in enumerate(phases.plans):
            sizes = cells.by_arm(
                amounts if cells.phase is None else amounts * (cells.phase == number)
            )
            if not sizes.any():
                continue
            shares = [f"{n} {x:.1%}" for n, x in zip(names, sizes / sizes.sum(), strict=True)]
            when = f" from {since:%Y-%m-%d %H:%M}" if since and phases.are_several else ""
            found = f"The shares of {units}{when} ({in_words(shares)})"
            draws = sizes if evidence.scope.has_users else sizes / OF_ONE_USER
            if fits_plan(names, draws, planned, SPLIT_LEVEL / len(phases.plans)):
                sentences.append(f"{found} fit {phases.source if planned else 'an even split'}.")
            elif planned:
                return self.failed(
                    f"{found} are further from {phases.source} than chance allows. Find out which "
                    f"{units} were lost or added, and import the whole log."
                )
            else:
                return self.failed(
                    f"{found} are not equal, so {units} may have been lost. "
                    f"{_remedy(names, sizes, units)}"
                )
        return self.passed(" ".join(sentences))
