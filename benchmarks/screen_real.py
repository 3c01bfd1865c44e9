"""`screen` on real users: `python -m benchmarks.screen_real`.

Each case hides a ranker's traffic, and predicts it from the rest.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

import replay
from benchmarks.decomposed import kuairand_test
from benchmarks.logs import compared, lift_row, mean, public, stored
from data import seme, yandex
from replay.notices import logger
from replay.report.grid import Grid
from replay.results.wording import percent

#: A Yandex query takes part if its second most shown ranking has so many impressions.
OFTEN = 100
KUAIRAND_LOGS = 10


def _cell(row: Any) -> str:
    if row["lift_low"] is None:
        return "no figure"
    return f"{percent(row['lift'])} ({percent(row['lift_low'])} to {percent(row['lift_high'])})"


def _predicted(results: replay.Results) -> str:
    failed = [check["name"] for check in results.summary["checks"] if not check["passed"]]
    return _cell(results.summary["proposals"][0]) + "".join(f"; `{x}` fails" for x in failed)


def on_seme() -> Iterator[list[str]]:
    log = seme.convert(public("seme"))
    lists = log.select("query", "ranker", "items").unique()
    for hidden, control in (("group 1", "group 2"), ("group 2", "group 1"), ("group 3", "group 1")):
        pair = log.filter(pl.col("ranker").is_in([hidden, control]))
        measured = compared(pair, control=control, anytime=False)
        with stored(log.filter(pl.col("ranker") != hidden)) as store:
            for metric in ("clicks", "dwell"):
                results = replay.screen(store, inputs=lists, control=control, metric=metric)
                truth = _cell(lift_row(measured, "ab", metric))
                yield [f"SEME, {hidden} against {control}, {metric}", _predicted(results), truth]


def on_yandex() -> Iterator[list[str]]:
    """Each query's most shown ranking is the control, and its second most shown is hidden."""
    log = yandex.convert(public("yandex/trainSample"))
    counts = log.group_by("query", "items").agg(pl.len(), pl.col("impression").min())
    counts = counts.sort("len", "impression", descending=[True, False])
    counts = counts.with_columns(place=pl.int_range(pl.len()).over("query"))
    often = counts.filter(pl.col("len") >= OFTEN, place=1)["query"].sort().to_list()
    name = pl.when(place=0).then(pl.lit("live")).otherwise(pl.lit("hidden"))
    named = counts.filter(pl.col("place") < 2).select("query", "items", ranker=name)
    labelled = log.join(named, ["query", "items"], "left")
    for query in often:
        is_hidden = (pl.col("query") == query) & pl.col("ranker").eq_missing("hidden")
        measured = compared(
            labelled.filter(query=query).drop_nulls("ranker"), control="live", anytime=False
        )
        lists = named.filter(is_hidden | (pl.col("ranker") == "live"))
        with stored(labelled.filter(~is_hidden).drop("ranker")) as store:
            results = replay.screen(
                store, inputs=lists, metric="clicks", where=f"query = '{query}'"
            )
        truth = _cell(lift_row(measured, "ab", "clicks"))
        yield [f"Yandex, query {query}, clicks", _predicted(results), truth]


def on_kuairand() -> Iterator[list[str]]:
    """Real clicks and watch times, with synthetic rankers and examination."""
    errors, holds = [], []
    for seed in range(KUAIRAND_LOGS):
        made = kuairand_test(seed, weights={"old": 0.0, "new": 0.002, "hidden": 0.006})
        with stored(made.log) as store:
            (row,) = replay.screen(store, inputs=made.lists, metric="dwell").summary["proposals"]
        truth = made.proposed_lifts["hidden"]
        errors.append(row["lift"] - truth)
        holds.append(row["lift_low"] <= truth <= row["lift_high"])
    found = f"off by {mean(errors)}; {np.sum(holds)} of {len(holds)} intervals hold"
    yield ["KuaiRand, watch time", found, f"about {percent(truth)}"]


def main() -> None:
    logger.disabled = True
    rows = [*on_seme(), *on_yandex(), *on_kuairand()]
    print(Grid(["hidden", "predicted lift", "measured lift"], rows).markdown())


if __name__ == "__main__":
    main()
