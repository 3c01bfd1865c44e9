"""`replay paper`: the experiments of doi:10.1145/3471158.3472235, on whatever data is at hand."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from replay.api.run import run
from replay.api.simulate import simulate
from replay.api.train_variance import train_variance
from replay.api.types import PathLike, Tables
from replay.errors import ReplayError, check_unused
from replay.ingest.formats.svmlight import read_letor
from replay.methods.base import Options
from replay.notices import logger
from replay.report import figures
from replay.report.display import Results
from replay.report.table_2 import METHODS, OVERLAPS, table_2, table_2_grid
from replay.results.record import as_result
from replay.results.study import Study
from replay.store.manifest import CLICKS, Store
from replay.system.files import check_writable, write_folder
from replay.system.folders import check_ours, claimed
from replay.variance.model import FIGURE

#: The folder of the replay's results.
REPLAY = "replay"
_FILES = {
    "table2.md": rb"\A\| synthetic users: ours",
    "table2.tex": rb"synthetic users: ours",
} | dict.fromkeys(("error_curves.svg", "variance_curves.svg", FIGURE))


def _study(results: Results) -> Study:
    study = as_result(results.summary)
    assert isinstance(study, Study)
    return study


def _model(store: PathLike, out: Path, metric: str | None) -> Path | None:
    """Train a variance model in `out`, if the store allows it."""
    opened = Store.open(store)
    if not opened.items or opened.metric(metric) == CLICKS:
        return None
    try:
        logger.info(train_variance(store, out, metric=metric))
    except ReplayError as error:
        logger.warning(f"Going on without a variance model. {error}")
        return None
    return out


def reproduce_paper(
    out: PathLike,
    *,
    letor: Sequence[PathLike] = (),
    news: PathLike | None = None,
    log: PathLike | None = None,
    metric: str | None = None,
    gamma: float = Options.gamma,
    repeats: int = 30,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    inputs: Tables = None,
    simulations: bool = True,
) -> pl.DataFrame:
    """Make Table 2 and the figures of doi:10.1145/3471158.3472235, on whatever data is at hand.

    The EC simulation needs no data. The replay's own results go to the folder `replay` in `out`.

    Args:
        out: The folder to write the table and the figures to.
        letor: A LETOR collection, in a folder or a file of its name.
        news: A store for the News simulation.
        log: A store to replay, as the paper does its service's log.
        metric: The value to compare: a value column, or `clicks`. By default it is the store's
            first.
        gamma: DIRV's weight on showing the input rankings.
        repeats: The number of independent repeats. More give smaller standard errors.
        seed: One seed gives one result, on any number of cores.
        jobs: The number of cores to use. By default it is all of them.
        scheduler: The address of a Dask cluster to run on.
        inputs: The input rankings of the log that is replayed.
        simulations: Without the simulations, only the figures of the replayed log are made.

    Returns:
        Table 2 or, without the simulations, the replay's table.

    Raises:
        ReplayError: If a store or a LETOR file cannot be read.

    Example:
        >>> store = "replay-demo/store"
        >>> len(replay.reproduce_paper("out/paper", log=store, simulations=False, repeats=2))
        5
    """
    out = Path(out)
    check_writable(out)
    check_ours(out, _FILES)
    collections = {Path(path).resolve().stem: path for path in letor}
    if len(collections) < len(letor):
        raise ReplayError("Two --letor paths have the same name. Name each after its collection.")
    read_letor(letor)
    for store in filter(None, (news, log)):
        Store.open(store).metric(metric)
    if not (news or log):
        check_unused("paper without --log or --news", metric=(metric, None))
    if not log:
        check_unused("paper without --log", inputs=(inputs, None))
    if not simulations:
        check_unused("paper --no-simulations", letor=([*letor], []), news=(news, None))
        if not log:
            raise ReplayError("With --no-simulations, name a store to replay with --log.")
    for flag, given in (("--letor", letor), ("--news", news), ("--log", log)):
        if simulations and not given:
            logger.warning(f"Without {flag}, that part of the paper is left out.")

    common: dict[str, Any] = {
        "methods": METHODS,
        "gamma": gamma,
        "repeats": repeats,
        "seed": seed,
        "jobs": jobs,
        "scheduler": scheduler,
    }
    runs: dict[tuple[str, float | None], Study] = {}
    model = _model(news, out / "news-variance", metric) if news else None
    for overlap in OVERLAPS if simulations else ():
        percent = round(100 * overlap)
        results = simulate("ec", (), out / f"ec-{percent}", overlap=overlap, **common)
        runs["EC", overlap] = _study(results)
        if news:
            own: dict[str, Any] = {"overlap": overlap, "metric": metric, "variance_model": model}
            results = simulate("news", news, out / f"news-{percent}", **own, **common)
            runs["News", overlap] = _study(results)
    for name, path in collections.items():
        runs[name, None] = _study(simulate("letor", path, out / f"letor-{name}", **common))

    drawn = {
        f"{name}{(', overlap 40%' if overlap else '')} (synthetic users)": study
        for (name, overlap), study in runs.items()
        if overlap in (0.4, None)
    }
    if log:
        of_log = _model(log, out / "replay-variance", metric)
        results = run(
            log, out / REPLAY, metric=metric, variance_model=of_log, inputs=inputs, **common
        )
        replayed = _study(results)
        synthetic = " (synthetic log)" if replayed.is_synthetic else ""
        drawn[f"Replay of {replayed.metric}{synthetic}"] = replayed
        model = model or of_log
    files = {
        "error_curves.svg": figures.image(figures.panels(drawn, "error"), "svg"),
        "variance_curves.svg": figures.image(figures.panels(drawn, "variance"), "svg"),
    }
    table = table_2(runs) if simulations else results.to_polars()
    if simulations:
        grid, caption = (
            table_2_grid(table),
            "The final error of each method, as mean ± standard error.",
        )
        files["table2.md"] = f"{grid.markdown()}\n".encode()
        files["table2.tex"] = f"{grid.latex(caption)}\n".encode()
    with claimed(out, _FILES, "table and figures"):
        write_folder(out, files | ({FIGURE: (model / FIGURE).read_bytes()} if model else {}))
    logger.info(f"The {'table and ' * simulations}figures are in {out}")
    return table
