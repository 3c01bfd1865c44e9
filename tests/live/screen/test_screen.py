"""`screen`, on synthetic shops whose true lifts are known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks.shop_rankers import Scorer, ShopTest
from replay.live.screen.models import STATES, Models, Neighbours
from replay.live.screen.screen import ASSUMES
from replay.stats.poisson import Fitted

SHOP = ShopTest(2_500, proposals={"better": Scorer(1.2), "worse": Scorer(0, 1, 0.5)}, noise=0.5)


def prepared(folder, shop):
    made = shop.generate(0)
    roles = {"explored": "explored"} if shop.explore else None
    live = made.lists if shop.share else made.lists.filter(ranker="old")
    return replay.import_log(made.log, folder / "store", map=roles).store, live, made


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    return prepared(tmp_path_factory.mktemp("tested"), SHOP)


def proposals(results):
    return {row["ranker"]: row for row in results.summary["proposals"]}


@pytest.mark.parametrize("explore", [0, 0.2])
def test_it_finds_the_true_lifts(tmp_path, explore):
    shop = replace(SHOP, share=0 if explore else 0.5, explore=explore)
    store, live, made = prepared(tmp_path, shop)
    results = replay.screen(store, tmp_path / "out", inputs=[live, made.proposed], metric="dwell")
    for name, truth in made.proposed_lifts.items():
        row = proposals(results)[name]
        assert row["lift_low"] < truth < row["lift_high"] < row["lift_low"] + 0.16
    assert results.summary["answer"]["promising"] == ["better"]
    assert ASSUMES in results.summary["answer"]["reasons"]
    assert (results.summary["exploring"] or {"share": 0})["share"] == pytest.approx(
        explore, abs=0.01
    )
    assert repr(replay.Results.load(tmp_path / "out")) == repr(results)
    assert 'aria-label="predicted lift' in (tmp_path / "out/report.html").read_text()


def test_one_order_gives_no_figure_and_the_line_of_code(tmp_path):
    store, live, made = prepared(tmp_path, replace(SHOP, users=300, share=0))
    for inputs in ([live, made.proposed], made.proposed):
        results = replay.screen(store, inputs=inputs)
        assert results.to_polars()["lift"].to_list() == [None, None]
        assert "explore=0.1" in repr(results)


def test_proposals_that_the_log_knows_little_or_all_about(tested):
    store, live, made = tested
    better = made.proposed.filter(ranker="better")
    odd = [
        live.filter(ranker="old").with_columns(ranker=pl.lit("same")),
        better.with_columns(pl.col("items") + 10_000, ranker=pl.lit("unseen")),
        better.with_columns(pl.col("impression") + 10**6, ranker=pl.lit("elsewhere")),
        better.filter(pl.col("impression") % 2 == 0),
    ]
    results = replay.screen(store, inputs=[live, *odd], metric="dwell")
    rows = proposals(results)
    assert (rows["same"]["lift"], rows["same"]["needed"]) == (0, None)
    assert (rows["unseen"]["lift"], rows["unseen"]["unseen"]) == (None, pytest.approx(1))
    assert "Check their ids" in rows["elsewhere"]["reason"]
    assert (
        rows["better"]["lift_low"] < made.proposed_lifts["better"] / 2 < rows["better"]["lift_high"]
    )
    assert "50.0%" in " ".join(results.summary["warnings"])


def test_it_needs_a_proposal_and_a_value_of_a_click(tested):
    store, live, made = tested
    with pytest.raises(replay.ReplayError, match="--inputs.*replay compare"):
        replay.screen(store, inputs=live)
    with pytest.raises(replay.ReplayError, match="no_results.*--metric"):
        replay.screen(store, inputs=made.proposed, metric="no_results")
    assert "--inputs" in " ".join(repr(replay.screen(store, inputs=made.proposed)).split())


def test_the_walk_on_paper_and_its_slopes_by_small_steps():
    features = np.array([[0.0], [np.log(2)], [0.0]], np.float32)
    # The second position is half as good after a click.
    beta = np.array([1.0, *np.zeros(4), *np.log([0.2] * STATES), *np.log([0.1, 0.05, 0.05])])

    around = Neighbours(np.array([1, 2, 0]), np.array([0.2, 0.1]), np.array([[[1, 0]]]))

    def valued(beta):
        models = Models(
            features, 2, around, Fitted(beta, np.eye(11)), [], np.array([3, 5, 0]), np.ones(2)
        )
        return models.value(np.array([[0, 1]]), np.ones(1))

    assert valued(beta).total == pytest.approx(0.2 * 3 + (0.8 * 0.2 + 0.2 * 0.1) * 5)
    steps = [(valued(beta + x).total - valued(beta - x).total) / 0.02 for x in np.eye(11) / 100]
    assert valued(beta).slopes == pytest.approx(steps, abs=1e-3)


def test_a_move_between_positions_that_the_log_never_linked_gets_no_figure(tmp_path):
    lists = {"old": [*"abcd"], "new": [*"badc"], "linked": [*"bacd"], "across": [*"cdab"]}
    clicked = np.random.default_rng(0).random((2_000, 4)) < 0.3
    log = pl.DataFrame({"ranker": ["old", "new"] * 1_000, "clicked": clicked.tolist()})
    log = log.with_columns(items=pl.Series([lists["old"], lists["new"]] * 1_000))
    inputs = pl.DataFrame({"ranker": [*lists], "items": [*lists.values()]})
    rows = proposals(replay.screen(replay.import_log(log, tmp_path / "s").store, inputs=inputs))
    assert rows["linked"]["lift_low"] < 0 < rows["linked"]["lift_high"]
    assert "never moved items" in rows["across"]["reason"]


def shuffled_pages(depth, one_click=False, size=20_000):
    """Twelve items in a random order, cut to the depth; and a proposal with its true lift."""
    rng, appeal = np.random.default_rng(0), np.linspace(0.5, 0.05, 12)
    look, shown = 1 / np.arange(1, depth + 1), rng.random((size, 12)).argsort()[:, :depth]
    draws = rng.random(shown.shape) / (appeal[shown] * look)
    clicked = draws == draws.min(axis=1, keepdims=True) if one_click else draws < 1
    log = pl.DataFrame({"items": shown.astype(str).tolist(), "clicked": clicked.tolist()})
    inputs = pl.DataFrame({"ranker": "sorted", "items": [[*map(str, range(depth))]]})
    return log, inputs, appeal[:depth] @ look / (appeal.mean() * look.sum()) - 1


@pytest.mark.parametrize("depth", [4, 12])
def test_a_wholly_random_order_gives_a_figure(tmp_path, depth):
    log, inputs, truth = shuffled_pages(depth)
    store = replay.import_log(log, tmp_path / "store").store
    (row,) = replay.screen(store, inputs=inputs).summary["proposals"]
    assert row["lift_low"] < truth < row["lift_high"] < row["lift_low"] + 0.25


def test_exactly_one_click_in_every_impression_gives_no_figure(tmp_path):
    log, inputs, _ = shuffled_pages(12, one_click=True, size=2_000)
    summary = replay.screen(replay.import_log(log, tmp_path / "store").store, inputs=inputs).summary
    assert summary["proposals"][0]["lift"] is None
    assert [check["name"] for check in summary["checks"] if not check["passed"]] == ["clicks"]


def test_a_proposal_that_sorts_each_random_page_gets_a_figure_beside_one_that_picks(tmp_path):
    rng = np.random.default_rng(0)
    appeal, look = rng.uniform(0.05, 0.45, 40), 1 / np.arange(1, 6)
    shown = rng.random((30_000, 40)).argsort()[:, :5]
    clicked = rng.random(shown.shape) < appeal[shown] * look
    log = pl.DataFrame({"items": shown.astype(str).tolist(), "clicked": clicked.tolist()})
    proposed = {
        "picks": np.tile(np.argsort(-appeal)[:5], (len(shown), 1)),
        "sorts": np.take_along_axis(shown, np.argsort(-appeal[shown]), axis=1),
    }
    inputs = pl.concat(
        pl.DataFrame({"ranker": name, "items": pages.astype(str).tolist()}).with_row_index(
            "impression"
        )
        for name, pages in proposed.items()
    )
    store = replay.import_log(log.with_row_index("impression"), tmp_path / "store").store
    rows = {row["ranker"]: row for row in replay.screen(store, inputs=inputs).summary["proposals"]}
    for name, width in (("sorts", 0.1), ("picks", 0.4)):
        truth = (appeal[proposed[name]] @ look).mean() / (appeal[shown] @ look).mean() - 1
        assert (
            rows[name]["lift_low"]
            < truth
            < rows[name]["lift_high"]
            < rows[name]["lift_low"] + width
        )
