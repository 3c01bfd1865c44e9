import gc
import logging
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, settings

import replay
from data import seme as seme_recipe
from data import yandex as yandex_recipe
from replay.cli import invoke
from replay.simulation.worlds.demo_log import write_demo_log
from tests.support import rows_of, small_log

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[*HealthCheck],
    phases=[Phase.explicit, Phase.generate],  # Shrinking an import takes many minutes.
)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # As in a command. A worker holds many objects, and searches them all.


class Printed(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _notices_are_on():
    """A benchmark turns them off."""
    logging.getLogger("replay").disabled = False


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in the test's folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        return Printed(invoke([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture
def refused(cli):
    """Runs a command line that must exit with 2, and returns its message."""

    def run(*arguments):
        status, out, err = cli(*arguments)
        assert (status, out) == (2, "")
        return err[err.index("Error:") :]

    return run


@pytest.fixture
def save(tmp_path):
    def write(content, name="log.csv"):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def imported(save, tmp_path, caplog):
    """Imports a file's content, a path or a table into `store`, and returns the view `log`."""
    caplog.set_level(logging.INFO, "replay")

    def run(data, columns="*", name="log.csv", **options):
        data = save(data, name) if isinstance(data, str | bytes) else data
        replay.import_log(data, tmp_path / "store", **options)
        return rows_of(tmp_path / "store", columns)

    return run


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """`small_log`, imported. Tests that change a store copy it first."""
    return replay.import_log(small_log(), tmp_path_factory.mktemp("small") / "store").store


@pytest.fixture(scope="session")
def news(tmp_path_factory):
    """A small version of the demo's store, with item features."""
    folder = tmp_path_factory.mktemp("news")
    write_demo_log(folder / "log.parquet", folder / "items.parquet", 0, 12, 9_000)
    items = folder / "items.parquet"
    return replay.import_log(folder / "log.parquet", folder / "store", items=items).store


@pytest.fixture(scope="session")
def public():
    """The path of a public data set."""

    def find(name):
        folder = os.environ.get("REPLAY_DATA")
        if not folder or not (Path(folder) / name).exists():
            pytest.skip(f"REPLAY_DATA names no folder that holds {name}. See data/README.md.")
        return Path(folder).absolute() / name

    return find


@pytest.fixture(scope="session")
def yandex(public, tmp_path_factory):
    log = yandex_recipe.convert(public("yandex/trainSample"))
    return replay.import_log(log, tmp_path_factory.mktemp("yandex") / "store").store


@pytest.fixture(scope="session")
def kuairand(public, tmp_path_factory):
    folder, store = public("kuairand"), tmp_path_factory.mktemp("kuairand") / "store"
    items = folder / "video_features_basic_pure.csv"
    return replay.import_log(folder / "*.parquet", store, items=items).store


@pytest.fixture(scope="session")
def seme(public, tmp_path_factory):
    log = seme_recipe.convert(public("seme"))
    return replay.import_log(log, tmp_path_factory.mktemp("seme") / "store").store
