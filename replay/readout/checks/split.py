"""`split`: whether the rankers have their planned shares of the users."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc

from replay.arrays import Floats
from replay.notices import in_words
from replay.readout.checks.base import Check
from replay.readout.evidence import Evidence, Failure, Finding

SPLIT_LEVEL = 0.001


def _usual_splits(sizes: Floats) -> list[Floats]:
    """Equal shares and, for two rankers, the nearest 1:k."""
    splits = [np.ones(len(sizes))]
    if len(sizes) == 2:
        ratio = sizes.max() / max(sizes.min(), 1)
        splits += [np.where(sizes > sizes.min(), k, 1.0) for k in (np.floor(ratio), np.ceil(ratio))]
    return splits


def fits(names: Sequence[str], sizes: Floats, planned: Mapping[str, float]) -> bool:
    """Whether the rankers' sizes fit the plan or, without one, a usual split."""
    splits = [np.array([planned[name] for name in names])] if planned else _usual_splits(sizes)
    for shares in splits:
        expected = shares / shares.sum() * sizes.sum()
        if chdtrc(len(sizes) - 1, ((sizes - expected) ** 2 / expected).sum()) >= SPLIT_LEVEL:
            return True
    return False


class Split(Check):
    name = "split"
    failure = Failure.BLOCKS
    doubt = "the split of users looks wrong"

    def test(self, evidence: Evidence) -> Finding:
        names, cells, planned = evidence.log.names, evidence.log.cells, evidence.question.split
        by_user = evidence.test.assigns_users
        units = "users" if by_user else "impressions"
        sizes = cells.by_arm(cells.users if by_user else cells.impressions)
        shares = dict(zip(names, sizes / sizes.sum(), strict=True))
        found = f"The shares of {units} ({in_words([f'{n} {x:.1%}' for n, x in shares.items()])})"
        if fits(names, sizes, planned):
            return self.passed(f"{found} fit {'--split' if planned else 'a usual split'}.")
        if planned:
            return self.failed(
                f"{found} are further from --split than chance allows. Find out which {units} "
                "were lost or added, and import the whole log."
            )
        as_found = ",".join(f"{name}={100 * share:.1f}" for name, share in shares.items())
        return self.failed(
            f"{found} fit no usual split, so {units} may have been lost. If the test was planned "
            f"like that, say so with --split {as_found}"
        )
