"""Compiling a replay's loops ahead of it, so that other work can go on meanwhile."""

import numpy as np

from replay.engine.batch import Batch, run_batch
from replay.engine.run_settings import RunSettings
from replay.evaluation.pool import ReplayedQuery
from replay.evaluation.selection.loading import Logged
from replay.evaluation.selection.queries import Query
from replay.methods.base import Options
from replay.methods.catalogue import Methods, resolve
from replay.methods.comparison import Comparison
from replay.system.files import source_digest


def warm_up(methods: Methods) -> None:
    """Replay one impression of a made-up query. numba compiles for the types of the arrays, and
    those are the same for every log."""
    query = Query("", ("one", "other"), (("a", "b"), ("b", "a")), (4, 4))
    logged = Logged.empty(query.impressions, depth=2)
    logged.clicked[:], logged.values[:] = True, np.arange(2.0) + 1
    scenario = ReplayedQuery(query, Comparison.of(query.inputs, query.others), logged)
    settings = RunSettings(tuple(resolve(methods)), 1, 1, 0, Options())
    run_batch(Batch(scenario, range(1), settings, source_digest()), stop=np.zeros(1, bool))
