import json

import numpy as np
import polars as pl
import pytest

import replay
from tests.support import small_log

ITEMS = 100


def catalogue():
    """Each item's values have the standard deviation `size`, doubled for videos."""
    rng = np.random.default_rng(0)
    size, kind = rng.uniform(1, 10, ITEMS), rng.choice(["text", "video"], ITEMS)
    items = pl.DataFrame({"size": size, "kind": kind, "noise": rng.random(ITEMS)})
    dwell = rng.normal(500, size * (1 + (kind == "video")), (200, ITEMS))
    log = pl.DataFrame({"item": np.tile(range(ITEMS), 200), "clicked": 1, "dwell": dwell.ravel()})
    holes = pl.when(pl.col("item") % 25 > 0).then("size")
    return log, items.with_row_index("item").with_columns(holes)


def trained(folder, log, items, **settings):
    store = replay.import_log(log, folder / "store", items=items).store
    return replay.train_variance(store, folder / "model", **settings)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    trained(folder := tmp_path_factory.mktemp("variance"), *catalogue())
    return folder


def test_it_learns_from_numbers_and_categories(folder):
    metrics = json.loads((folder / "model/metrics.json").read_text())
    predictions = pl.read_parquet(folder / "model/predictions.parquet")
    assert metrics["items"] == ITEMS
    assert metrics["pearson"] == pytest.approx(
        predictions.select(pl.corr("actual", "predicted")).item()
    )
    assert metrics["rmse"] < 0.6 * metrics["rmse_constant"]
    assert [*metrics["importance"]][-1] == "noise"
    actual = catalogue()[0].filter(item=0)["dwell"].var()
    assert predictions.filter(item="0")["actual"].item() == pytest.approx(actual)
    assert "predicted variance" in (folder / "model/predicted_vs_actual.svg").read_text()


def test_a_saved_model_predicts_for_new_items(folder):
    new = {"size": [2, 9, 9, None], "kind": ["video", "video", "podcast", None], "noise": 0.5}
    small, large, unseen, unknown = replay.VarianceModel.load(folder / "model").predict(
        pl.DataFrame(new)
    )
    assert large > 4 * small
    assert np.isfinite([unseen, unknown]).all()


def test_no_prediction_has_seen_its_own_fold(folder, tmp_path):
    before, (log, items) = replay.VarianceModel.load(folder / "model"), catalogue()
    fold = before.predictions.filter(fold=0)["item"].cast(int).to_list()
    log = log.with_columns(pl.col("dwell") * (1 + 9 * pl.col("item").is_in(fold)))
    changed = before.predict(items) != trained(tmp_path, log, items).predict(items)
    assert not changed[fold].any()
    assert changed.sum() == ITEMS - len(fold)


def test_a_model_changes_dirv_and_nothing_else(news):
    model = replay.train_variance(news)
    settings = {"methods": "ab,dirv,dirv-no-var-pred", "impressions": 300, "repeats": 2}
    none = dict.fromkeys(model.predictions["item"], 0)
    plain, helped = (replay.run(news, variance_model=m, **settings) for m in (none, model))

    def curve(results, method):
        return results.summary["methods"][method]["variance"]

    assert curve(plain, "dirv") == curve(plain, "dirv-no-var-pred") != curve(helped, "dirv")
    assert all(curve(plain, m) == curve(helped, m) for m in ("ab", "dirv-no-var-pred"))
    assert not helped.summary["notes"]


@pytest.mark.parametrize(
    ("flag", "phrase"),
    [
        ("--features=size,colour", "Unknown feature 'colour'"),
        ("--min-values=500", "Lower --min-values"),
        ("--metric=clicks", "no variance"),
    ],
)
def test_bad_training(refused, folder, flag, phrase):
    assert phrase in refused("train-variance", folder / "store", "--out", "out", flag)


def test_a_store_without_features_and_a_model_for_another_metric(refused, folder, tmp_path):
    store = replay.import_log(small_log(), tmp_path / "store").store
    assert "--items FILE" in refused("train-variance", store, "--out", "out")
    flags = ["--out", "out", "--variance-model", folder / "model"]
    assert "--append --items FILE" in refused("run", store, *flags)
    assert "'dwell'" in refused("run", store, *flags, "--metric", "clicks")


def test_kuairand(kuairand, tmp_path):
    features = "video_duration,author_id,tag,upload_type"
    assert replay.train_variance(kuairand, features=features).metrics["pearson"] >= 0.78
    assert replay.train_variance(kuairand).metrics["pearson"] >= 0.78
    log = replay.sql(kuairand, "SELECT item, clicked, play_time_ms FROM log")
    items = replay.sql(kuairand, "FROM items").with_columns(pl.col("item").shuffle(seed=0))
    assert abs(trained(tmp_path, log, items, features=features).metrics["pearson"]) < 0.15


@pytest.mark.parametrize("unit", [1e-12, 1, 1e20])
def test_small_categories_are_learnt_in_any_unit(tmp_path, unit):
    rng, items = np.random.default_rng(0), np.repeat(np.arange(48), 200)
    log = pl.DataFrame({"item": items, "clicked": 1, "dwell": unit * rng.normal(50, 1 + items % 6)})
    features = pl.DataFrame({"item": range(48), "kind": [f"k{n % 6}" for n in range(48)]})
    store = replay.import_log(log, tmp_path / "store", items=features).store
    assert replay.train_variance(store, tmp_path / "model").metrics["pearson"] > 0.9
    predicted = replay.VarianceModel.load(tmp_path / "model").predict(
        pl.DataFrame({"kind": ["k5"]})
    )
    assert predicted.item() / unit**2 == pytest.approx(36, rel=0.2)
