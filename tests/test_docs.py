"""The manual's `sh` and `python` examples run, and so do the notebooks, on the demo's files."""

import doctest
import os
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import replay
from replay.cli import app
from replay.simulation.worlds.demo_log import write_demo_log
from replay.simulation.worlds.demo_shop import demo_shop
from tests.support import ROOT, rows_of

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
#: Bash only expands a `replay` command. Running it in this process saves seconds for each.
DEFER = "replay() { printf '%s\\0' \"$@\"; printf '\\36'; }\n"
SHORT = ["--impressions=200", "--repeats=2"]
SLOW_PAGES = ("data/README.md", "docs/forecast.md")
EXAMPLES = ROOT / "data/examples"


def named(path):
    return str(path.relative_to(ROOT))


def shown_in(page):
    return re.findall(r"^```text\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


def test_the_quick_demo_prints_what_the_readme_shows(cli):
    assert shown_in("README.md") == [cli("demo", "--quick").out]


@pytest.mark.slow
def test_the_full_demo_fits_one_screen(cli):
    status, out, err = cli("demo")
    assert "contrast" in replay.Results.load("replay-demo/results").summary["methods"]
    assert (status, len((out + err).splitlines()) <= 30) == (0, True)


@pytest.mark.slow
def test_the_demo_by_ranker_gives_what_the_guides_show(cli):
    status, out, err = cli("demo", "--by", "ranker", "--out", "shop")
    assert (status, "new, decomposed" in out) == (0, True)
    assert len((out + err).splitlines()) <= 30
    store = "shop/store", "--inputs", "shop/synthetic_lists.parquet"
    assert shown_in("docs/compare.md") == [cli("compare", *store, "--metric", "revenue").out]
    screened = cli("screen", *store, "--inputs=shop/synthetic_proposals.parquet", "--metric=dwell")
    assert shown_in("docs/forecast.md") == [screened.out]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo's folder, with 4 queries and shorter runs, for speed."""
    folder = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("replay.api.demo.run", partial(replay.run, impressions=500))
        patch.setattr("replay.api.demo.write_demo_log", partial(write_demo_log, queries=4))
        replay.demo(folder, quick=True)
    return folder


@pytest.fixture
def checkout(demo, tmp_path, monkeypatch):
    """A folder like a checkout after `make demo`."""
    shutil.copytree(demo, tmp_path / "replay-demo")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setattr("replay.api.demo.demo_shop", partial(demo_shop, users=600))
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if named(page) in SLOW_PAGES else [])
        for page in PAGES
        if EXAMPLE.search(page.read_text())
    ],
    ids=named,
)
def test_examples_run(page, cli, public, request, monkeypatch):
    if "$REPLAY_DATA" in page.read_text():
        monkeypatch.setenv("REPLAY_DATA", str(public("yandex").parent))
    request.getfixturevalue("checkout")
    names = {}
    for language, code in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        else:
            commands = subprocess.check_output(["bash", "-ec", DEFER + code], text=True)
            for command in commands.split("\36")[:-1]:
                words = command.split("\0")[:-1]
                if words[0] in ("run", "forecast", "simulate"):
                    words += SHORT["--lift" in words :]  # A lift sets the size.
                done = cli(*words)
                assert done.status == 0, code + done.err


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=named)
@pytest.mark.slow
def test_notebooks_run(path, checkout):
    (checkout / "notebooks").mkdir()
    if path.stem == "compare":  # The notebook's own process would make the shop at its full size.
        replay.demo("out/shop", by="ranker")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300).execute(cwd=checkout / "notebooks")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("text/html" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=named)
def test_notebooks_are_stored_with_their_output(path):
    cells = nbformat.read(path, as_version=4).cells
    assert any(cell.get("outputs") for cell in cells)
    assert path.stat().st_size < 500_000


def test_pages_that_the_code_names_exist():
    sources = [*ROOT.glob("replay/**/*.py"), *ROOT.glob("replay/**/*.html")]
    pages = {page for file in sources for page in re.findall(r"docs/[\w-]+\.md", file.read_text())}
    assert pages
    assert [page for page in pages if not (ROOT / page).exists()] == []


def test_every_flag_and_public_name_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    commands = [app.get_command(None, name) for name in app.list_commands(None)]
    options = [(p.secondary_opts or p.opts)[0] for command in commands for p in command.params]
    names = [*(option for option in options if option.startswith("--")), *replay.__all__]
    assert [name for name in names if name not in manual] == []


@pytest.mark.parametrize(
    ("name", "clicks"), [("lists.jsonl", None), ("numbered.csv", None), ("shown.csv", "clicks.csv")]
)
def test_the_example_logs_are_one_log(imported, tmp_path, name, clicks):
    replay.import_log(EXAMPLES / "long.csv", tmp_path / "long")
    assert imported(EXAMPLES / name, clicks=clicks and EXAMPLES / clicks) == rows_of(
        tmp_path / "long"
    )


@pytest.mark.parametrize("name", sorted(set(replay.__all__) - {"__version__"}))
def test_a_public_name_has_an_example_that_runs(name, checkout):
    examples = doctest.DocTestFinder().find(getattr(replay, name), name, globs={"replay": replay})
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in examples:
        runner.run(example)
    assert (runner.failures, runner.tries > 0) == (0, True)
