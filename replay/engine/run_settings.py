"""What the engine is to run in every scenario."""

from collections.abc import Container
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np

from replay.arrays import Counts
from replay.engine.loop import checkpoints_for
from replay.errors import check_count
from replay.methods.base import Options, Recipe

MOST_IMPRESSIONS = 10**12


@dataclass(frozen=True)
class RunSettings:
    methods: tuple[Recipe, ...]
    impressions: int
    repeats: int
    seed: int
    options: Options
    #: In a replay, so many repeats in a row share a split of the log.
    runs_of_a_split: int = 1
    #: The sizes past `impressions` at which the methods that read A/B sums give estimates too.
    further_sizes: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        check_count("--impressions", self.impressions, 1, MOST_IMPRESSIONS)
        check_count("--repeats", self.repeats, 1, 10**6)
        check_count("--seed", self.seed, 0)

    @property
    def names(self) -> list[str]:
        return [method.name for method in self.methods]

    @property
    def is_replay(self) -> bool:
        return self.runs_of_a_split > 1

    @property
    def learns(self) -> bool:
        """Whether any method learns from the site's other queries."""
        return any(method.learns for method in self.methods)

    @property
    def checkpoints(self) -> Counts:
        return checkpoints_for(self.impressions)

    @cached_property
    def sizes(self) -> Counts:
        """The checkpoints, and then the further sizes."""
        return np.array([*self.checkpoints, *self.further_sizes])

    def without(self, methods: Container[str]) -> "RunSettings":
        return replace(self, methods=tuple(r for r in self.methods if r.name not in methods))

    def duplicates(self, has_predictions: bool) -> dict[str, str]:
        """By name, the methods that need no run of their own, and the method that each equals."""
        if has_predictions or not {"dirv", "dirv-no-var-pred"} <= {*self.names}:
            return {}
        return {"dirv-no-var-pred": "dirv"}

    def settings(self) -> dict[str, Any]:
        """What it takes to get the same runs again, from the same data."""
        return {
            "methods": self.names,
            "sources": {method.name: method.source for method in self.methods if method.source},
            "impressions": self.impressions,
            "repeats": self.repeats,
            "seed": self.seed,
            **asdict(self.options),
            "numpy_version": np.__version__,
            "numba_version": numba.__version__,
        }
