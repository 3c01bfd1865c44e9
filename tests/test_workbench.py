"""A researcher's tools: joins, a picture of the log, the regressor, figures and tables."""

import datetime
import re
import shutil
import subprocess

import duckdb
import numpy as np
import polars as pl
import pytest
from matplotlib.text import Text

import replay
from replay.report import figures
from tests.support import ROOT, searches, small_log

SHORT = {"impressions": 200, "repeats": 8}


@pytest.fixture(scope="module")
def featured(tmp_path_factory):
    """Wool has ten times the spread. Only the tags tell."""
    rng, item = np.random.default_rng(0), np.repeat(np.arange(100), 60)
    log = pl.DataFrame(
        {"item": item, "clicked": True, "dwell": rng.exponential(1 + 9 * (item % 2))}
    )
    items = pl.DataFrame(
        {
            "item": range(100),
            "tags": [f"t{n}|{'wool' if n % 2 else 'silk'}" for n in range(100)],
            "added": [str(datetime.date(2024, 1, 1) + datetime.timedelta(n)) for n in range(100)],
            "title": [f"title {n}" for n in range(100)],
        }
    )
    return replay.import_log(log, tmp_path_factory.mktemp("featured") / "store", items=items).store


def test_connect_joins_a_file_and_cannot_change_the_store(store, save):
    file = save("query,team\nq1,ours\n")
    with replay.connect(store) as connection:
        sql = f"SELECT DISTINCT query, team FROM impressions JOIN '{file}' USING (query)"
        assert connection.sql(sql).fetchall() == [("q1", "ours")]
        for view in ("impressions", "rankings"):
            with pytest.raises(duckdb.Error):
                connection.execute(f"DELETE FROM {view}")


def test_gamma_tags_and_sql_on_a_model(featured, tmp_path, caplog):
    model = replay.train_variance(featured, tmp_path / "model", objective="gamma")
    assert [*model.metrics["unused"]] == ["title"]
    assert "'title'" in caplog.text
    assert model.metrics["within_twofold"] > 0.8
    new = pl.DataFrame({"tags": ["wool|new", "silk"], "added": datetime.date(2024, 2, 1)})
    assert model.predict(new).to_list() == pytest.approx([100, 1], rel=0.5)
    assert replay.sql(tmp_path / "model", "SELECT feature FROM importance LIMIT 1").item() == "tags"
    with replay.connect(tmp_path / "model") as connection:
        assert connection.sql("SELECT count(*) FROM predictions").fetchall() == [(100,)]


def test_gamma_on_kuairand(kuairand):
    assert replay.train_variance(kuairand, objective="gamma").metrics["within_twofold"] >= 0.72


def test_errors_are_by_user(imported, tmp_path):
    """With each search logged four times, nothing more is known."""
    once = searches(users=300).drop("query", "impression", "time")
    found = []
    for name, log in (("once", once), ("again", pl.concat([once] * 4))):
        store = replay.import_log(log, tmp_path / name).store
        queries = ("ab_means", "click_rate_by_position", "value_by_item", "cascade_departure")
        rows = [replay.sql(store, query, depth=1) for query in queries]
        found.append([one.select("^.*_se$").item(0, 0) for one in rows])
    assert found[1] == pytest.approx(found[0])


def test_the_page_of_a_log(imported, cli, tmp_path):
    imported(small_log(queries=("<script>$x$", "q2")))
    assert "looks random" not in cli("inspect", "store", "--out", "page").out
    page = (tmp_path / "page/report.html").read_text()
    assert page.count("<svg") >= 4
    assert "&lt;script&gt;$x$" in page
    assert not re.search("<script|https?:", page)


def test_without_features_dirv_is_not_run_twice(store):
    results = replay.run(store, methods="ab,dirv,dirv-no-var-pred", **SHORT)
    assert results.summary["methods"]["dirv-no-var-pred"]["same_as"] == "dirv"
    assert re.search("dirv-no-var-pred .* dirv\n", repr(results))
    assert set(results.curves["method"]) == {"ab", "dirv"}


def test_run_trains_the_model_that_train_variance_would(news):
    own, given = (
        replay.run(news, methods="dirv", variance_model=model, **SHORT)
        for model in (None, replay.train_variance(news))
    )
    assert own.curves.equals(given.curves)
    assert own.summary["settings"]["variance_model"] is not None


@pytest.fixture(scope="module")
def study(store):
    return replay.run(
        store, methods="ab,tdm,dirv,dirv:gamma=0,dirv-no-err-corr,decomposed", **SHORT
    )


@pytest.mark.parametrize("score", ["error", "miss", "noise_and_bias"])
@pytest.mark.parametrize("size", [(3.3, 3), (7, 3.5)])
def test_a_figure_is_whole(study, score, size):
    figure = study.save_figure(None, score, size=size)
    figure.draw_without_rendering()
    box = figure.get_tightbbox()
    assert min(box.x0, box.y0, size[0] - box.x1, size[1] - box.y1) >= -0.01
    assert min(text.get_fontsize() for text in figure.findobj(Text)) >= 8


def test_no_two_methods_share_a_colour_or_their_look_in_grey():
    styles = [*figures._STYLES.values(), *figures._OTHER_STYLES]
    assert len({style.color.lower() for style in styles}) == len(styles)
    assert len({(style.linestyle, style.marker) for style in styles}) == len(styles)


def test_latex_has_a_caption_and_marks_and_compiles(tmp_path):
    table = replay.simulate("ec", methods="ab,dirv,tdm", impressions=500).to_latex()
    assert re.search(r"\\caption\{.*depth \d+.*\$\\pm\$", table)
    assert re.search(r"\ndirv .*dagger", table)
    assert not re.search(r"\nab .*dagger", table)
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    text = rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}"
    (tmp_path / "paper.tex").write_text(text)
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True, input="")


def test_the_manuals_dirv_is_near_the_built_in_one(news):
    names = {"np": np}
    exec(re.search(r"(?s)\ndef phi.*?(?=\nstore)", (ROOT / "docs/extend.md").read_text())[0], names)
    results = replay.run(news, methods=["dirv", names["DirvInRounds"]], impressions=1000, repeats=8)
    built_in, in_rounds = results.to_polars().iter_rows(named=True)
    assert in_rounds["miss"] == pytest.approx(built_in["miss"], abs=3 * built_in["miss_se"])
    assert in_rounds["saving_low"] < in_rounds["saving"] < in_rounds["saving_high"]
