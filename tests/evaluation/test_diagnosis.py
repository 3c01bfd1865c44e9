"""Why a method fails, on a synthetic log in which values fall in two of six queries."""

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import diagnosis, sites
from replay.simulation.worlds.users import USERS


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("diagnosis"), np.random.default_rng(0)
    users = [sites.fading(0.25)] * 2 + [USERS["cascade"]] * 4
    topics = sites.site(6, 0, lambda n, name, own: sites.topic(name, users[n], own))
    sizes = [[6000] * 3 + [200] * (len(one.world.comparison.candidates) - 3) for one in topics]
    logs = [one.logged(np.array(size), rng) for one, size in zip(topics, sizes, strict=True)]
    replay.import_log(sites.as_frame(topics, logs, rng), folder / "store")
    replay.run(folder / "store", folder / "out", methods="ab,tdm,decomposed", repeats=16)
    return folder


def test_the_answer_names_the_assumption_and_its_queries(folder):
    results = replay.Results.load(folder / "out")
    rows = {row["name"]: row for row in results.summary["assumptions"]}
    broken = rows["value_by_position"]
    assert (sorted(broken["queries"]), broken["methods"]) == (["q000", "q001"], ["decomposed"])
    assert broken["effect_in_queries"] == pytest.approx(-0.25, abs=0.02)
    assert [row["holds"] for row in rows.values()] == [True, False, True]
    text = " ".join(str(results).split())
    assert "with each position in 2 of 6 queries, which biases decomposed." in text
    assert "tdm has no saving, since it estimates credit" in text
    assert "q000" in results.details()


def test_the_queries_add_up_to_the_answer(folder):
    own = replay.sql(folder / "out", "FROM by_query WHERE method = 'decomposed'")
    figures = replay.Results.load(folder / "out").summary["methods"]["decomposed"]
    assert own["weight"].sum() == pytest.approx(1)
    assert (own["weight"] * own["bias_squared"]).sum() == pytest.approx(figures["bias"] ** 2, 0.01)
    assert own.sort("bias")["query"][-1] in ("q000", "q001")
    assert figures["saving"] in [point["saving"] for point in figures["saving_by_size"]]


def test_the_named_query_holds_the_item_fixed(tmp_path):
    rows = [(["a", "b"], [8.0, 75.0])] * 90 + [(["b", "a"], [100.0, 6.0])] * 10
    log = pl.DataFrame(rows, ["items", "dwell"], orient="row").with_columns(clicked=[1, 1])
    replay.import_log(log, tmp_path / "store")
    top, second = replay.sql(tmp_path / "store", "value_by_position").iter_rows(named=True)
    assert second["raw_mean"] > top["raw_mean"]
    assert (second["relative"], second["mean"]) == pytest.approx((0.75, 0.75 * top["mean"]))


def test_latex_has_the_intervals_and_the_answer_s_marks(folder):
    results = replay.Results.load(folder / "out")
    latex = results.to_latex(["saving", "bias"])
    row = next(line for line in latex.splitlines() if line.startswith("decomposed"))
    assert " to " in row.split("&")[2]
    assert ("dagger" in row) == (results.summary["answer"]["method"] == "decomposed")
    assert "standard error" not in latex


def test_a_figure_with_chosen_methods_and_no_bands(folder, tmp_path, caplog):
    results = replay.Results.load(folder / "out")
    figure = results.save_figure(tmp_path / "a.pdf", methods={"ab": "A/B"}, bands=False)
    assert [text.get_text() for text in figure.legends[0].get_texts()][:1] == ["A/B"]
    assert (len(figure.axes[0].collections), caplog.text) == (0, "")
    results.save_figure(tmp_path / "b.png", methods={"ab": "検索"})
    assert "cannot draw" in caplog.text
    with pytest.raises(replay.ReplayError, match="decomposed"):
        results.save_figure(None, "miss", methods=["tdm"])


@pytest.mark.parametrize("visits", [1, 10])
def test_clean_logs_seldom_fail(visits):
    logs = [diagnosis.diagnosed(diagnosis.clean(visits=visits), seed, 0.02) for seed in range(10)]
    assert sum(not row.holds for log in logs for row in log.values()) <= 4
