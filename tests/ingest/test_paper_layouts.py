"""The manual's recipes for logs like the paper's, on one synthetic log in three layouts."""

import json
import re
import shlex
from pathlib import Path

import polars as pl
import pytest

import replay
from tests.support import ROOT, small_log

SECTION = (ROOT / "docs/your-data.md").read_text().split("## Logs like the paper's")[1]
*RECIPES, FIGURE = re.findall(r"```(\w+)\n(.*?)```", SECTION.split("\n## ")[0], re.DOTALL)
DAYS = ("20190601", "20190602")


def joined(column):
    return pl.col(column).cast(pl.List(str)).list.join(",")


@pytest.fixture
def log(save):
    """It is sorted by ranking, as a data set that was put together afterwards would be."""
    lists = (
        small_log(DAYS, size=450)
        .group_by("query", "impression")
        .agg(
            ranking=(pl.col("query") + pl.col("item")).str.join(","),
            clicks=pl.col("clicked").cast(int),
            dwell_times=(pl.col("dwell") + 1).fill_null(0),
        )
        .sort("query", "ranking", "impression")
    )
    table = lists.select("ranking", joined("dwell_times"), topic=pl.lit("art"), day="query")
    save(table.write_csv(separator="\t"), "log.tsv")
    for (day,), own in lists.group_by("query"):
        own = own.with_columns(ranking_id=pl.col("ranking").rank("dense"))
        rankings = own.select("ranking_id", article_ids="ranking").unique()
        save(rankings.write_csv(), f"days/{day}/rankings.csv")
        behaviors = own.select("ranking_id", joined("clicks"), joined("dwell_times"))
        save(behaviors.write_csv(), f"days/{day}/behaviors.csv")
        keyed = own.select("ranking", "clicks", "dwell_times").rows_by_key("ranking", named=True)
        save(json.dumps({"behaviors": keyed}), f"queries/{day}.json")
    return lists


@pytest.mark.parametrize(("language", "code"), RECIPES, ids=["zeros", "folders", "keyed"])
def test_a_recipe_ends_in_the_figure(cli, log, language, code):
    if language == "py":
        exec(code, {})
    else:
        assert cli(*shlex.split(code)[1:]).status == 0
    sql = "SELECT count(DISTINCT query), count_if(clicked), sum(dwell_times) FROM log"
    totals = [log[column].explode().sum() for column in ("clicks", "dwell_times")]
    assert replay.sql("news", sql).row(0) == pytest.approx((2, *totals))
    done = cli(*shlex.split(FIGURE[1])[1:], "--repeats=2")
    assert (done.status, "not shown in a random order" in done.out + done.err) == (0, False)
    assert "<svg" in Path("figures/error_curves.svg").read_text()
    assert [path.name for path in Path("figures").iterdir() if path.is_dir()] == ["replay"]


def test_keyed_json_gets_a_short_message(refused, log):
    message = refused("import", f"queries/{DAYS[0]}.json", "--store", "news")
    assert "Logs like the paper's" in " ".join(message.split())
    assert len(message) < 300
