"""The methods by query, side by side: `python -m benchmarks.by_query [TABLE…]`.

The table `real_logs` needs REPLAY_DATA.
"""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

import replay
from benchmarks.equal import false_alarms
from benchmarks.logged_users import IMPRESSIONS, SIZES, live, log_of, topics
from benchmarks.logs import public, stored
from benchmarks.running import simulated
from data import seme, yandex
from replay.engine.run_settings import RunSettings
from replay.methods.base import Options
from replay.methods.catalogue import resolve
from replay.notices import logger
from replay.report import figures
from replay.report.grid import Grid, with_error
from replay.results.record import Summary
from replay.results.study import Simulation
from replay.simulation.worlds import shop
from replay.simulation.worlds.users import USERS
from replay.stats.curves import impressions_needed
from replay.system.files import write_folder

#: The constants of `contrast` were chosen on seed 1 alone.
SEED, METHODS = 2026, ("ab", "decomposed", "dirv", "contrast")
DRAWN = {"EC, cascade": "Cascade users (synthetic)", "shop, pbm": "Shoppers (synthetic)"}
HEADER = ["", *METHODS]


def _sparse_shop(user: str) -> Summary:
    plan = RunSettings(tuple(resolve(METHODS)), 20_000, 1_500, SEED, Options())
    scenario = shop.RarePurchases(replace(shop.DESIGN, user=user), sparse=True)
    return simulated(plan, [scenario])


def _simulations() -> Iterator[tuple[str, Summary]]:
    shared: dict[str, Any] = {"methods": METHODS, "seed": SEED}
    for user in USERS:
        yield f"EC, {user}", replay.simulate("ec", user=user, repeats=400, **shared).summary
    for user in ("pbm", "onward"):
        results = replay.simulate("shop", user=user, impressions=50_000, repeats=600, **shared)
        yield f"shop, {user}", results.summary
    for user in ("pbm", "cascade"):
        yield f"sparse shop, {user}", _sparse_shop(user)


def _row(name: str, summary: Summary) -> list[str]:
    """Each cell has the final error, the traffic to decide over A/B's, and the coverage."""
    basis, cells = summary["basis"], [name]
    decided_by_ab = summary["methods"]["ab"]["decided"][-1]
    for method, found in summary["methods"].items():
        undecided = 1 - np.array(found["decided"])
        needed = impressions_needed(np.array(found["checkpoints"]), undecided, 1 - decided_by_ab)
        traffic = f"{needed / found['checkpoints'][-1]:.2f}" if needed < np.inf else "over 1"
        if method == "ab":
            traffic = f"{decided_by_ab:.0%}"
        error = with_error(found[basis][-1], found[f"{basis}_se"][-1])
        cells.append(f"{error} / {traffic} / {found['coverage'][-1]:.0%}")
    return cells


def simulations() -> Grid:
    found = dict(_simulations())
    drawn = {title: msgspec.convert(found[name], Simulation) for name, title in DRAWN.items()}
    panels = figures.panels(drawn, "error")
    write_folder(Path("out"), {"by_query.svg": figures.image(panels, "svg")})
    return Grid(HEADER, [_row(name, summary) for name, summary in found.items()])


def _real_stores(folder: Path) -> Iterator[tuple[str, Path, str]]:
    """As data/README.md imports them. Each comes with a title and a metric."""
    store = replay.import_log(yandex.convert(public("yandex/trainSample")), folder / "y").store
    yield "Yandex, clicks", store, "clicks"
    yield "Yandex, last click", store, "last_click"
    yield (
        "SEME, dwell",
        replay.import_log(seme.convert(public("seme")), folder / "s").store,
        "dwell",
    )
    chiir = replay.import_log(
        public("chiir24/serp_annotation.csv"),
        folder / "c",
        clicks=public("chiir24/document_annotation.csv"),
        sql="data/chiir24.sql",
        map={"impression": "user,query"},
        missing="mean",
    )
    yield "CHIIR 24, dwell", chiir.store, "dwell"
    roles = {"query": "1", "item": "2", "clicked": "3", "click_time": "4"}
    pscm = replay.import_log(
        public("pscm/train_data"), folder / "p", header=False, dwell_from_clicks=True, map=roles
    )
    yield "PSCM, dwell", pscm.store, "dwell"


def real_logs() -> Grid:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, store, metric in _real_stores(Path(folder)):
            summary = replay.forecast(store, metric=metric, methods=METHODS, repeats=100).summary
            advice = summary["answer"]["method"], summary["answer"]["method_to_decide"]
            rows.append([*_row(name, summary), " / ".join(method or "none" for method in advice)])
    return Grid([*HEADER, "advised: to pick / to be sure"], rows)


def alarms() -> Grid:
    methods, rows = [*METHODS, "tdm", "pairs"], []
    for world, user in [*(("ec", user) for user in USERS), ("shop", "pbm"), ("shop", "cascade")]:
        shares = false_alarms(world, user, methods, 500).values()
        rows.append([f"{world}, {user}", *(f"{share:.1%}" for share in shares)])
    return Grid(["false alarms in 500", *methods], rows)


def advice(logs: int = 4) -> Grid:
    """The method that a forecast advises for being sure, beside its wrong decisions when live."""
    rows = []
    for kind in ("fading", "redundant", "halo", "pbm"):
        users, advised = topics(kind, SEED), []
        for size in SIZES:
            for seed in range(logs):
                with stored(log_of(users, size, seed)) as store:
                    results = replay.forecast(store, methods=METHODS, impressions=IMPRESSIONS)
                advised.append(results.summary["answer"]["method_to_decide"])
        real = live(users, 200, METHODS)["methods"]
        cells = [f"{advised.count(m)} / {real[m]['decided_wrongly'][-1]:.1%}" for m in METHODS[1:]]
        rows.append([kind, str(advised.count(None)), *cells])
    return Grid(["logs that advise it / pairs decided wrongly live", "none", *METHODS[1:]], rows)


def main() -> None:
    logger.disabled = True
    for table in (simulations, real_logs, alarms, advice):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            print(table().markdown(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
