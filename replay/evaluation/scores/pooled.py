"""The scores of a table of runs, in a form that adds up over queries without growing."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from replay.arrays import Floats
from replay.engine.run_settings import RunSettings
from replay.engine.runs import Runs
from replay.engine.scoring import SCORES
from replay.stats.spread import Spread, members_of
from replay.system.files import digest


def independent(by_repeat: Floats, settings: RunSettings) -> Floats:
    """Figures with the same mean as `by_repeat`, whose scatter gives its standard error.

    The repeats of one split count as one, unless there is no other split.
    """
    size = settings.runs_of_a_split if settings.repeats > settings.runs_of_a_split else 1
    mean, firsts = by_repeat.mean(axis=0).ravel(), np.arange(0, settings.repeats, size)
    sums = np.add.reduceat(by_repeat.reshape(len(by_repeat), -1) - mean, firsts)
    return mean + sums * len(firsts) / len(by_repeat)


def run_scores(runs: Runs, settings: RunSettings) -> Floats:
    """`runs.scores`. A replayed run's own coverage is of its pool's means, and so is left out."""
    scores = runs.scores.copy()
    if settings.is_replay:
        scores[..., SCORES.index("coverage")] = np.nan
    return scores


def _squared_bias(runs: Runs, draws: int) -> Floats:
    """By repeat and method: that of a difference, relative to the inputs' mean value.

    The product of two runs' errors on the same users holds their bias, and none of their noise.
    """
    errors = runs.estimates[:, :, -1] - runs.truth[:, None]
    errors /= np.abs(runs.truth).mean() or 1.0
    errors = errors - errors.mean(axis=2, keepdims=True)
    members = members_of(len(errors), draws).astype(float)
    peers = members.T @ members - np.eye(len(errors))
    others = np.tensordot(peers / np.maximum(peers.sum(axis=1, keepdims=True), 1), errors, 1)
    return 2 * (errors * others).sum(axis=2) / (errors.shape[2] - 1)


@dataclass(frozen=True)
class Scores:
    """The scores of one run's methods over some scenarios. Each query counts equally."""

    settings: RunSettings
    #: By entry of `SCORES`. Each has a figure for every method and checkpoint.
    curves: dict[str, Spread]
    noise_floor: Spread
    input_share: Spread
    #: The errors again, with the repeats as the only source of chance.
    on_these_queries: Spread
    #: Only a forecast has it.
    squared_bias: Spread | None
    queries: int
    fingerprint: str
    tied: int
    pairs: int
    #: How many runs had each caveat, by method and caveat.
    caveats: Counter[tuple[str, str]]

    @classmethod
    def of(cls, runs: Runs, settings: RunSettings, draws: int = 0) -> Self:
        """The scores of one scenario. In a forecast, `draws` is as in `Spread`."""

        def spread(by_repeat: Floats) -> Spread:
            return Spread.of(independent(by_repeat, settings), draws or int(settings.is_replay))

        (repeats, inputs), scores = runs.names.shape, run_scores(runs, settings)
        caveats = zip(settings.names, runs.caveats.T.tolist(), strict=True)
        return cls(
            settings=settings,
            curves={name: spread(scores[..., column]) for column, name in enumerate(SCORES)},
            noise_floor=spread(runs.noise_floor),
            input_share=spread(runs.shown[..., :inputs].sum(axis=2) / settings.impressions),
            on_these_queries=Spread.of(independent(scores[..., SCORES.index("error")], settings)),
            squared_bias=Spread.of(_squared_bias(runs, draws), draws) if draws else None,
            queries=len({*runs.query.tolist()}),
            fingerprint=str(runs.fingerprint[0]),
            tied=int(runs.ties.sum()),
            pairs=repeats * inputs * (inputs - 1) // 2,
            caveats=Counter((method, text) for method, own in caveats for text in own if text),
        )

    def __add__(self, other: Self) -> Self:
        biases = self.squared_bias, other.squared_bias
        return type(self)(
            settings=self.settings,
            curves={name: spread + other.curves[name] for name, spread in self.curves.items()},
            noise_floor=self.noise_floor + other.noise_floor,
            input_share=self.input_share + other.input_share,
            on_these_queries=self.on_these_queries + other.on_these_queries,
            squared_bias=biases[0] + biases[1] if biases[0] and biases[1] else None,
            queries=self.queries + other.queries,
            fingerprint=digest(self.fingerprint, other.fingerprint),
            tied=self.tied + other.tied,
            pairs=self.pairs + other.pairs,
            caveats=self.caveats + other.caveats,
        )
