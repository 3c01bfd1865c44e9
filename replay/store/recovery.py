"""What to do with a damaged store."""

import shlex
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq


def _metrics(part: Path) -> list[str] | None:
    with suppress(pa.ArrowException, OSError, ValueError):
        schema = pq.read_schema(part)
        return [field.name for field in schema if field.type == pa.list_(pa.float64())]
    return None


def remedy(store: Path, damaged: Collection[str] = ()) -> str:
    """A store's parts are themselves a log that can be imported."""
    found = {part: _metrics(part) for part in sorted(store.glob("log-*.parquet"))}
    sound = {
        p: metrics for p, metrics in found.items() if metrics is not None and p.name not in damaged
    }
    if not found:
        return "Name a folder that `replay import` made."
    advice = "Restore the store from a copy, or import the log again into a new folder."
    # Where a later part replaces impressions, importing both parts would add up their values.
    if not sound or any(store.glob("replaced-*.parquet")):
        return advice
    command = ["replay", "import", *map(str, sound), "--store", f"{store.absolute()}-recovered"]
    command += [f"--map=value={metric}" for metric in next(iter(sound.values()))]
    columns = pq.read_schema(next(iter(sound))).names
    kept = {"team": "teams", "lists": "lists", "trial": "trial", "segment": "segment"}
    command += [f"--map={role}={column}" for role, column in kept.items() if column in columns]
    for kind, flag in (("items", "--items"), ("assigned", "--assignments")):
        if files := [path for path in store.glob(f"{kind}-*.parquet") if path.name not in damaged]:
            command += [flag, str(max(files, key=lambda path: path.stat().st_mtime))]
    return f"{advice} This saves what is left of it:\n  {shlex.join(command)}"
