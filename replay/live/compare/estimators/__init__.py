"""Estimators of the rankers' values from a finished A/B log. `base` says how to add one."""

from replay.live.compare.estimators.ab import ABEstimator
from replay.live.compare.estimators.adjusted import Adjusted
from replay.live.compare.estimators.base import Estimator
from replay.live.compare.estimators.decomposed import DecomposedEstimator
from replay.live.compare.estimators.ips import IpsEstimator
from replay.live.compare.estimators.overlap import OverlapEstimator

#: Where several may give the same verdict, the last that passes its check gives it.
ESTIMATORS: list[Estimator] = [
    ABEstimator(),
    Adjusted(),
    DecomposedEstimator(),
    OverlapEstimator(),
    IpsEstimator(),
]
