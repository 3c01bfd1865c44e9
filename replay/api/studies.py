"""What `run`, `forecast` and `simulate` share: the workers, the output folder and the store."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from replay.api.output import claim
from replay.api.types import PathLike, Tables, Variances
from replay.engine.runner import Runner
from replay.engine.unfinished import ResumeCache
from replay.engine.workers import open_workers
from replay.evaluation.open_store import OpenStore
from replay.store import views
from replay.store.filtering import Filter
from replay.store.lists import Inputs
from replay.store.manifest import Store
from replay.system.files import check_writable, portable
from replay.variance.lookup import Predictor, metric_for
from replay.variance.model import VarianceModel


@contextmanager
def running(
    out: PathLike | None, jobs: int | None, scheduler: str | None
) -> Iterator[Callable[[], Runner]]:
    """Yield the function that starts the workers and claims `out`.

    A study calls it once its input has passed every check, so that a refusal leaves `out` as it
    was. The finished batches are kept there for a resume, until the block ends without an error.
    """
    if out is not None:
        check_writable(Path(out))
    cache = ResumeCache(None if out is None else Path(out))
    with ExitStack() as held:

        def start() -> Runner:
            workers = held.enter_context(open_workers(jobs, scheduler))
            held.enter_context(claim(out))
            return Runner(workers, cache)

        yield start
        cache.clear()


def _predictor(given: Variances) -> Predictor | None:
    if given is None or isinstance(given, VarianceModel):
        return given
    if isinstance(given, str | os.PathLike) and not Path(given).is_file():
        return VarianceModel.load(given)
    from replay.ingest.variances import given_variances  # The readers are slow to load.

    return given_variances(given)


def open_store(
    path: PathLike,
    metric: str | None,
    variance_model: Variances,
    memory_limit: str,
    only: Filter = views.EVERYTHING,
) -> OpenStore:
    store, model = Store.open(path), _predictor(variance_model)
    is_path = isinstance(variance_model, str | os.PathLike)
    name = portable(variance_model) if is_path else None if model is None else "given in Python"
    return OpenStore(path, store, metric_for(model, store, metric), model, name, memory_limit, only)


def named_inputs(given: Tables, store: Store, depth: int, memory_limit: str) -> Inputs | None:
    """The input rankings of `inputs`, if any are given."""
    if given is None:
        return None
    from replay.ingest.input_rankings import read_inputs  # The readers are slow to load.

    with views.read(store, memory_limit, indexed=False) as db:
        return read_inputs(db, given, depth)
