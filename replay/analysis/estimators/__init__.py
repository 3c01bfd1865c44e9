"""Estimators of the rankers' values from a finished A/B log. `base` says how to add one."""

from replay.analysis.estimators.ab import AB
from replay.analysis.estimators.adjusted import Adjusted
from replay.analysis.estimators.base import Estimator
from replay.analysis.estimators.decomposed import Decomposed
from replay.analysis.estimators.ips import Ips
from replay.analysis.estimators.overlap import Overlap

#: Where several may give the same verdict, the last that passes its check gives it.
ESTIMATORS: list[Estimator] = [
    AB(),
    Adjusted(),
    Decomposed(),
    Overlap(),
    Ips(),
]
