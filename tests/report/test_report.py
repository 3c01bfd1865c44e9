import json
import shutil
from xml.etree import ElementTree

import polars as pl
import pytest
from playwright.sync_api import sync_playwright

import replay
from replay.report.grid import Grid
from tests.support import contents, small_log

QUERY, ITEM = "</td><script>console.error(1)</script>", '<img src="x"> & {{ 7 * 7 }} $a$'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    log = small_log([QUERY]).with_columns(pl.col("item").replace("a", ITEM))
    replay.run(replay.import_log(log, folder / "store").store, folder / "results", impressions=500)
    return folder / "results"


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_in_a_browser_with_no_network(folder, width):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed.")
    problems, requests = [], []
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser)
        page = chromium.new_page(offline=True, viewport={"width": width, "height": 800})
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url := (folder / "report.html").as_uri())
        figures = page.locator("figure > svg").all()
        assert len(figures) == 6
        assert page.locator("details[open]").count() == 0
        page.locator("details").evaluate_all("all => all.forEach(one => one.open = true)")
        assert all(figure.bounding_box()["width"] > 300 for figure in figures)
        for figure in figures[3:]:
            long_paths = "paths => paths.filter(path => path.getTotalLength() > 200).length"
            assert figure.locator("path[style*='stroke-width: 1.5']").evaluate_all(long_paths) == 7
        assert page.evaluate("document.documentElement.scrollWidth") == width
        answer = replay.Results.load(folder).summary["answer"]
        assert page.locator("h1").inner_text() == answer["headline"]
        assert QUERY in page.inner_text("main")
        assert ITEM in page.inner_text("main")
        assert page.locator("script, img").count() == 0
    assert (problems, requests) == ([], [url])


def test_report_rebuilds_the_same_page(cli, folder, tmp_path):
    (shutil.copytree(folder, tmp_path / "copy") / "report.html").unlink()
    assert "noise floor" in cli("report", "copy", "--details").out
    assert contents(tmp_path / "copy") == contents(folder)


@pytest.mark.parametrize(
    ("name", "change", "phrase"),
    [
        ("summary.json", None, "summary.json is missing"),
        ("curves.parquet", None, "curves.parquet is missing"),
        ("curves.parquet", lambda content: content[:100], "curves.parquet is damaged"),
        ("summary.json", lambda content: content[:100], "cannot be read"),
        ("summary.json", lambda _: json.dumps({"format": 1}).encode(), "it lacks settings"),
        ("summary.json", lambda _: json.dumps({"format": 99}).encode(), "format 99, and this"),
    ],
)
def test_an_incomplete_or_newer_folder(refused, folder, tmp_path, name, change, phrase):
    path = shutil.copytree(folder, tmp_path / "copy") / name
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    assert phrase in refused("report", "copy")


def test_every_form_shows_the_same_figures(folder):
    results = replay.Results.load(folder)
    row = results.to_polars().filter(method="dirv").row(0, named=True)
    assert row["error"] == results.summary["methods"]["dirv"]["error"][-1]
    cell = f"{row['error']:.3f} ± {row['error_se']:.3f}"
    assert f"| {cell} |" in results.to_markdown()
    assert f"& {cell}".replace("±", r"$\pm$") in results.to_latex()
    assert cell in results._repr_html_()
    assert cell in str(results)


def test_figures_save_as_svg_and_png(folder, tmp_path):
    results = replay.Results.load(folder)
    results.save_figure(tmp_path / "error.svg")
    results.save_figure(tmp_path / "variance.png", "variance")
    assert "contrast" in ElementTree.parse(tmp_path / "error.svg").getroot().itertext()
    assert (tmp_path / "variance.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(replay.ReplayError, match="svg"):
        results.save_figure(tmp_path / "error.gif")


def test_cells_stay_text_in_every_form():
    grid = Grid(["name"], [["a|<b> 5% \\x [red]\x1b"]])
    assert grid.text().endswith(r"a|<b> 5% \x [red]\x1b")
    assert r"a\|\<b\> 5% \\x \[red\]" in grid.markdown()
    assert r"a\textbar{}\textless{}b\textgreater{} 5\% \textbackslash{}x {[}red]" in grid.latex("")
