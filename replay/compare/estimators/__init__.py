"""Estimators of the rankers' values from a finished A/B log. `base` says how to add one."""

from replay.compare.estimators.ab import AB
from replay.compare.estimators.adjusted import Adjusted
from replay.compare.estimators.base import Estimator
from replay.compare.estimators.decomposed import Decomposed
from replay.compare.estimators.ips import Ips
from replay.compare.estimators.overlap import Overlap

#: Where several may give the same verdict, the last that passes its check gives it.
ESTIMATORS: list[Estimator] = [
    AB(),
    Adjusted(),
    Decomposed(),
    Overlap(),
    Ips(),
]
