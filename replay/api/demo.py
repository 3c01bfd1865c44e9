"""`replay demo`."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from replay.api.import_log import import_log
from replay.api.run import run
from replay.api.train_variance import train_variance
from replay.api.types import PathLike
from replay.errors import ReplayError, check_choice, check_count, check_unused
from replay.evaluation.warm_up import warm_up
from replay.ingest.formats.tables import SYNTHETIC
from replay.methods.catalogue import USUAL
from replay.notices import logger, quiet
from replay.report.display import Results
from replay.simulation.worlds.demo_log import write_demo_log, write_synthetic
from replay.simulation.worlds.demo_shop import demo_shop
from replay.store.index import INDEX, check_index_is_ours
from replay.store.manifest import MANIFEST, Store
from replay.system.folders import claimed

LOG, ARTICLES = "synthetic_log.parquet", "synthetic_articles.parquet"
FEED, LISTS = "synthetic_feed.parquet", "synthetic_lists.parquet"
PROPOSALS = "synthetic_proposals.parquet"
QUICK_REPEATS = 32


def _remove_earlier(store: Path) -> None:
    if (store / MANIFEST).exists():
        earlier = Store.open(store)
        sources = [part.sources for part in earlier.parts]
        if not earlier.synthetic or sources not in ([[LOG]], [[FEED]]):
            raise ReplayError(f"{store} is a store that the demo did not make. Name another --out.")
        ours = {MANIFEST, INDEX, ".import.lock", *earlier.files, *earlier.retired}
        if others := {path.name for path in store.iterdir()} - ours:
            raise ReplayError(f"{store / min(others)} is not the demo's. Name another --out.")
        check_index_is_ours(store)
        shutil.rmtree(store)


def _news(out: Path, seed: int, quick: bool) -> Results:
    methods = [method for method in USUAL["query"] if not (quick and method == "contrast")]
    logger.info(f"Making a synthetic news log in {out}. A machine's first run also compiles.")
    background = ThreadPoolExecutor(1)  # It compiles while the log is made and imported.
    compiling = background.submit(warm_up, methods)
    background.shutdown(wait=False)
    with quiet():
        write_demo_log(out / LOG, out / ARTICLES, seed)
        import_log(out / LOG, out / "store", items=out / ARTICLES)
        train_variance(out / "store", out / "variance")
    results = run(
        out / "store",
        out / "results",
        variance_model=out / "variance",
        methods=methods,
        repeats=QUICK_REPEATS if quick else None,
        seed=seed,
    )
    compiling.result()
    return results


def _shop(out: Path, seed: int) -> Results:
    from replay.api.compare import compare  # The news demo does not need what it loads.

    logger.info(f"Making a synthetic A/B log of a shop in {out}.")
    with quiet():
        for file, rows in zip((FEED, LISTS, PROPOSALS), demo_shop(seed), strict=True):
            write_synthetic(rows, out / file)
        import_log(out / FEED, out / "store")
    return compare(out / "store", out / "results", metric="revenue", inputs=out / LISTS)


def demo(
    out: PathLike = "replay-demo",
    *,
    seed: int = 0,
    by: str = "query",
    quick: bool = False,
) -> Results:
    """Generate a synthetic log, import it, and compare the methods on it.

    Args:
        out: The folder for the log, its store and the results.
        seed: One seed gives one result, on any number of cores.
        by: Replay a news log by query, or read out a shop's A/B test by ranker.
        quick: Leave out the method `contrast`, which is slow to compile, and make fewer repeats.

    Returns:
        The `Results` of `run` or, by ranker, of `compare`.

    Raises:
        ReplayError: If `out` holds a store or a file that the demo did not make.

    Example:
        >>> replay.demo("out/demo", quick=True).summary["settings"]["synthetic"]
        True
    """
    out = Path(out)
    check_choice("--by", by, ("query", "ranker"))
    if by == "ranker":
        check_unused("demo --by ranker", quick=(quick, False))
    check_count("--seed", seed, 0)
    with claimed(out, dict.fromkeys((LOG, ARTICLES, FEED, LISTS, PROPOSALS), SYNTHETIC), "demo"):
        _remove_earlier(out / "store")
        return _shop(out, seed) if by == "ranker" else _news(out, seed, quick)
