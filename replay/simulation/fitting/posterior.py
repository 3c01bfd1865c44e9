"""Drawing the users that could have made a log."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.simulation.fitting.effects import EffectCells, Effects, table
from replay.simulation.fitting.misfit import Misfit

SWEEPS = 60
#: Rankings that the log lacks share this many draws of the misfit, by their hash.
SPARES = 1021


class Drawn(NamedTuple):
    """One draw of the click model or of the value model."""

    #: By context, by compared pair, and by group. Group 0 has the factor 1.
    factor: Floats
    level: Floats
    group: Floats
    #: The factors of rankings that are in no group.
    spare: Floats


@dataclass(frozen=True)
class Posterior:
    """What the log says of the compared pairs. Other pairs keep their fitted levels."""

    effects: Effects
    misfit: Misfit
    #: Weighted, and renumbered so that one last pair stands for all that are not compared.
    cells: EffectCells
    compared: Counts
    groups: int

    @classmethod
    def of(
        cls, cells: EffectCells, effects: Effects, misfit: Misfit, compared: Counts, groups: int
    ) -> "Posterior":
        number = np.full(len(effects.level), len(compared))
        number[compared] = np.arange(len(compared))
        pair, weight = number[cells.pair], effects.weight[cells.pair] / misfit.noise
        fixed = np.where(pair == len(compared), effects.level[cells.pair], 1.0)
        weighted = cells._replace(
            pair=pair, outcomes=weight * fixed * cells.outcomes, total=weight * cells.total
        )
        kept = weighted.where((pair < len(compared)) | (cells.group > 0))
        return cls(effects, misfit, kept, compared, groups)

    def draw(self, quantile: float, rng: Generator) -> Drawn:
        """Perturb the totals and the priors, and fit the levels and the groups' factors again.

        That samples the posterior, with τ at `quantile` of its own.
        """
        effects, cells, size = self.effects, self.cells, (len(self.compared) + 1, self.groups + 1)
        covariance = (effects.covariance + effects.covariance.T) * self.misfit.noise / 2
        factor = np.exp(rng.multivariate_normal(effects.log_factor, covariance, method="eigh"))
        expected = table(cells.outcomes * factor[cells.context], cells.pair, cells.group, size)
        totals = table(cells.total, cells.pair, cells.group, size)
        totals.data = rng.gamma(totals.data)
        shape = 1 / max(self.misfit.quantile(quantile), 1e-6) ** 2
        of_pairs = rng.gamma(effects.shape, size=size[0]) + totals.sum(axis=1)
        of_groups = rng.gamma(shape, size=size[1]) + totals.sum(axis=0)
        rate = effects.shape / np.append(effects.prior[self.compared], 1.0)
        group, transposed = np.ones(size[1]), expected.T
        for _ in range(SWEEPS):
            level = of_pairs / (rate + expected @ group)
            level[-1] = 1.0
            group[1:] = (of_groups / (shape + transposed @ level))[1:]
        spare = rng.gamma(shape, size=SPARES)
        return Drawn(factor, level[:-1], group, spare / spare.mean())
