"""`replay paper`: the experiments of doi:10.1145/3471158.3472235, on whatever data is at hand."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from replay.commands.run import run
from replay.commands.simulate import simulate
from replay.commands.train_variance import train_variance
from replay.errors import ReplayError
from replay.models.variance.model import FIGURE
from replay.notices import logger
from replay.reading.svmlight import read_letor
from replay.report import figures
from replay.report.table_2 import METHODS, OVERLAPS, table_2, table_2_grid
from replay.results.record import Summary
from replay.store.manifest import CLICKS, Store
from replay.system.files import PathLike, check_writable, write_folder
from replay.system.folders import check_ours, claimed

_FILES = {"table2.md": rb"\A\| synthetic users: ours"} | dict.fromkeys(
    ("error_curves.svg", "variance_curves.svg", FIGURE)
)


def _model(store: PathLike, out: Path) -> Path | None:
    """Train a variance model in `out`, if the store allows it."""
    opened = Store.open(store)
    if not opened.items or opened.metric(None) == CLICKS:
        return None
    try:
        logger.info(train_variance(store, out))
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
    repeats: int = 30,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> pl.DataFrame:
    """Write the paper's Table 2 and its figures to `out`, and return the table.

    EC needs no data. `letor` has a folder or file for each collection, named after it. `news` is a
    store for the News simulation, and `log` is one to replay.
    """
    out = Path(out)
    check_writable(out)
    check_ours(out, _FILES)
    collections = {Path(path).resolve().stem: path for path in letor}
    if len(collections) < len(letor):
        raise ReplayError("Two --letor paths have the same name. Name each after its collection.")
    read_letor(letor)
    for store in filter(None, (news, log)):
        Store.open(store)
    for flag, given in (("--letor", letor), ("--news", news), ("--log", log)):
        if not given:
            logger.warning(f"Without {flag}, that part of the paper is left out.")

    common: dict[str, Any] = {
        "methods": METHODS,
        "repeats": repeats,
        "seed": seed,
        "jobs": jobs,
        "scheduler": scheduler,
    }
    runs: dict[tuple[str, float | None], Summary] = {}
    model = _model(news, out / "news-variance") if news else None
    for overlap in OVERLAPS:
        folder = f"{overlap:.0%}"[:-1]
        runs["EC", overlap] = simulate(
            "ec", (), out / f"ec-{folder}", overlap=overlap, **common
        ).summary
        if news:
            runs["News", overlap] = simulate(
                "news",
                news,
                out / f"news-{folder}",
                overlap=overlap,
                variance_model=model,
                **common,
            ).summary
    for name, path in collections.items():
        runs[name, None] = simulate("letor", path, out / f"letor-{name}", **common).summary

    drawn = {
        f"{name}{(', overlap 40%' if overlap else '')} (synthetic users)": summary
        for (name, overlap), summary in runs.items()
        if overlap in (0.4, None)
    }
    if log:
        of_log = _model(log, out / "replay-variance")
        summary = run(log, out / "replay", variance_model=of_log, **common).summary
        synthetic = " (synthetic log)" if summary["settings"]["synthetic"] else ""
        drawn[f"Replay of {summary['settings']['metric']}{synthetic}"] = summary
        model = model or of_log
    table = table_2(runs)
    files = {
        "table2.md": (table_2_grid(table).markdown() + "\n").encode(),
        "error_curves.svg": figures.image(figures.panels(drawn, "error"), "svg"),
        "variance_curves.svg": figures.image(figures.panels(drawn, "variance"), "svg"),
    }
    with claimed(out, _FILES, "table and figures"):
        write_folder(out, files | ({FIGURE: (model / FIGURE).read_bytes()} if model else {}))
    logger.info(f"The table and figures are in {out}")
    return table
