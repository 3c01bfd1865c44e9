"""Why a ranker won."""

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import parts as planted
from replay.live.compare.decomposition.shares import shapley
from replay.report.part_tables import _FACTORS
from tests.support import searches


def parts_of(results):
    return pl.DataFrame(results.summary["parts"])


def plain_lift(results):
    summary = results.summary
    wanted = summary["settings"]["metric"], summary["answer"]["per"], "ab"
    return next(r for r in summary["lifts"] if (r["metric"], r["per"], r["estimator"]) == wanted)


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    store = tmp_path_factory.mktemp("parts") / "store"
    planted.write(planted.CAUSES[3], 0, store)
    return store


RAMP = {"2024-06-01": {"control": 50, "new": 50}, "2024-06-05": {"control": 49, "new": 51}}


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "revenue"},
        {"metric": "revenue", "per": "user", "cap": 0.9},
        {"metric": "revenue", "split": RAMP},
        {"metric": "clicks"},
        {"metric": "total_revenue"},
    ],
    ids=str,
)
def test_the_parts_add_up_to_the_lift(shop, options):
    results = replay.compare(shop, **options)
    sums = dict(parts_of(results).group_by("by").agg(pl.sum("lift")).rows())
    assert sums.keys() == {"factor", "position", "popularity", "query", "item"}
    assert [*sums.values()] == pytest.approx([plain_lift(results)["lift"]] * 5, abs=1e-9)
    elsewhere = parts_of(results).filter(part="elsewhere")
    assert len(elsewhere) == (5 if options["metric"] == "total_revenue" else 0)


def test_shapley_on_paper():
    """From 2 × 3 to 4 × 0: the first adds 6 or 0, and the second takes 6 or 12."""
    assert shapley(np.array([2.0, 3.0]), np.array([4.0, 0.0])).tolist() == [3, -9]


def test_a_part_that_is_the_whole_has_the_lifts_own_error(imported, tmp_path):
    imported(searches(lift=0.3).drop("query"))
    results = replay.compare(tmp_path / "store", anytime=False, control="old")
    lift, (part,) = plain_lift(results), parts_of(results).filter(by="position").to_dicts()
    # Three ways to split it share the 5%, and so reach 2.39 standard errors, and not 1.96.
    error = (lift["lift_high"] - lift["lift_low"]) / 2 / 1.96
    assert part["lift_high"] - part["lift"] == pytest.approx(2.39 * error, rel=0.03)
    assert set(parts_of(results)["by"]) == {"factor", "position", "item"}


@pytest.mark.parametrize("cause", [planted.CAUSES[5], planted.CAUSES[7]], ids=lambda c: c.by)
def test_a_planted_cause_is_found(cause):
    assert all(planted.trial(cause, 0).values())


def test_the_sentence_the_page_and_the_flag(shop, cli, tmp_path):
    command = "compare", shop, "--metric", "revenue"
    said = cli(*command, "--out", "out").out
    assert _FACTORS["conversion"][0] in said
    assert "control shows" in (tmp_path / "out/report.html").read_text()
    assert _FACTORS["conversion"][0] not in cli(*command, "--no-parts").out


def test_a_query_of_fewer_than_ten_users_is_never_named(imported, tmp_path):
    few = pl.col("user").is_in([f"u{n}" for n in range(9)])
    log = searches().with_columns(
        query=pl.when(few).then(pl.lit("secret")).otherwise(pl.lit("<b>"))
    )
    imported(log.with_columns(revenue=pl.col("revenue") * (1 + 100 * few)))
    results = replay.compare(tmp_path / "store", tmp_path / "out")
    assert parts_of(results).filter(by="query")["part"].to_list() == ["<b>", "(rest)"]
    written = "".join(file.read_text() for file in (tmp_path / "out").glob("[rs]*"))
    assert "secret" not in written
    assert '<td class="words">&lt;b&gt;' in written


def test_the_parts_shown_are_the_leaders_where_lower_is_better(imported, tmp_path):
    log = searches(arms=("control", "worse", "sharper"), users=3_000)
    is_spoiled = (pl.col("ranker") == "worse") & (pl.col("impression") % 2 == 0)
    is_helped = (pl.col("ranker") == "sharper") & (pl.col("impression") % 2 == 0)
    imported(log.with_columns(clicked=(pl.col("clicked") | is_helped) & ~is_spoiled))
    summary = replay.compare(tmp_path / "store", metric="no_clicks").summary
    assert summary["parts"][0]["ranker"] == summary["answer"]["ranker"] == "sharper"
