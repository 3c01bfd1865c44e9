"""Estimators of the rankers' values from a finished A/B log. `base` says how to add one."""

from replay.readout.estimators.ab import AB
from replay.readout.estimators.adjusted import Adjusted
from replay.readout.estimators.base import Estimator
from replay.readout.estimators.decomposed import Decomposed
from replay.readout.estimators.ips import Ips
from replay.readout.estimators.overlap import Overlap

#: Where several may give the same verdict, the last that passes its check gives it.
ESTIMATORS: list[Estimator] = [
    AB(),
    Adjusted(),
    Decomposed(),
    Overlap(),
    Ips(),
]
