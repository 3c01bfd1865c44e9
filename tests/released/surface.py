"""What a program can rely on in a release: signatures, flags, and the fields of its results.

surface.json has that of the last release. To renew it, run this file with a release installed:

    python tests/released/surface.py > tests/released/surface.json

It uses the public API alone, on the synthetic files beside it.
"""

import inspect
import json
import shutil
import tempfile
from pathlib import Path

import polars as pl

import replay
from replay.cli import app

HERE = Path(__file__).parent
SHORT = {"impressions": 40, "repeats": 8}
#: The keys of these are names from the log or of methods, and not fields.
BY_NAME = {"methods", "rankers", "needed", "best", "estimates", "values", "importance", "features"}
BY_NAME |= {"skipped", "refuted", "assumptions", "reasons", "files"}


def _parameters(function):
    return [
        f"{'*' if one.kind is one.KEYWORD_ONLY else ''}{one.name}"
        + ("" if one.default is one.empty else f"={one.default!r}")
        for one in inspect.signature(function).parameters.values()
    ]


def signatures():
    """By public name, its parameters. One that starts with * is passed by keyword only."""
    found = {}
    for name in replay.__all__:
        thing = getattr(replay, name)
        if not inspect.isclass(thing):
            found[name] = _parameters(thing)
            continue
        if name in ("Experiment", "Trial"):
            found[name] = _parameters(thing)
        for member in dir(thing):
            if not member.startswith("_") and not hasattr(Exception, member):
                value = getattr(thing, member)
                found[f"{name}.{member}"] = _parameters(value) if callable(value) else []
    return found


def commands():
    return {name: app.get_command(None, name) for name in app.list_commands(None)}


def _described(parameter):
    default = parameter.default
    words = ["required"] if parameter.required else []
    if parameter.multiple or parameter.nargs == -1:
        words.append("repeatable")
    if getattr(parameter, "is_flag", False):
        words.append("switch")
    if isinstance(default, str | int | float | Path):
        words.append(f"default {default}")
    return ", ".join(words)


def flags():
    """By command and flag, how it is given. A positional argument goes by its place."""
    found = {}
    for name, command in commands().items():
        found[name], place = {}, 0
        for parameter in command.params:
            spellings = [*parameter.opts, *parameter.secondary_opts]
            if not spellings[0].startswith("-"):
                place += 1
                spellings = [str(place)]
            found[name] |= dict.fromkeys(spellings, _described(parameter))
    return found


def _paths(value, path=""):
    """Each field that holds something, with the kind of JSON value."""
    if isinstance(value, dict):
        for key, entry in value.items():
            named = path.rpartition(".")[2] in BY_NAME
            yield from _paths(entry, f"{path}.{'*' if named else key}")
    elif isinstance(value, list):
        for entry in value:
            yield from _paths(entry, f"{path}[]")
    else:
        kinds = {bool: "boolean", str: "text", int: "number", float: "number"}
        yield f"{path[1:]}: {kinds[type(value)]}" if value is not None else path[1:]


def _fields(content):
    paths = set(_paths(json.loads(json.dumps(content))))
    return sorted(paths | {path.partition(":")[0] for path in paths})


def _columns(name, frame):
    return [f"{name} {column}: {kind}" for column, kind in frame.schema.items()]


def _of_results(results, folder):
    found = _fields(json.loads((folder / "summary.json").read_text()))
    for file in sorted(folder.glob("*.parquet")):
        found += _columns(file.name, pl.read_parquet(file))
    return found + _columns("to_polars", results.to_polars())


def _a_b_log():
    """Two rankers that order two items differently, with users who return."""
    rows = []
    for n in range(1_200):
        ranker = ("old", "new")[n % 300 % 2]
        clicked = [n % 3 == 0, n % 7 == 0]
        rows.append(
            {
                "impression": n,
                "time": f"2024-03-{4 + n * 7 % 11 % 3:02}T{n % 24:02}:00:00",
                "user": n % 300,
                "ranker": ranker,
                "items": ["a", "b"] if ranker == "old" else ["b", "a"],
                "clicked": clicked,
                "dwell": [float(click * (5 + n % 17)) for click in clicked],
            }
        )
    return pl.DataFrame(rows)


def fields(folder):
    """By command, the fields of what it writes or returns now."""
    news, out = shutil.copytree(HERE / "v1/store", folder / "news"), folder / "out"
    imported = replay.import_log(_a_b_log(), folder / "test")
    test = imported.store
    runs = {
        "run": lambda: replay.run(news, out, methods="ab,dirv", forecast_repeats=2, **SHORT),
        "simulate": lambda: replay.simulate("ec", (), out, methods="ab", **SHORT),
        "forecast": lambda: replay.forecast(news, out, methods="ab,dirv", **SHORT),
        "compare": lambda: replay.compare(test, out),
        "compare by query": lambda: replay.compare(test, out, by="query", methods="ab"),
    }
    found = {name: _of_results(run(), out) for name, run in runs.items()}
    found["import"] = [name for name in dir(imported) if not name.startswith("_")]
    found["inspect"] = _fields(replay.inspect(news))
    found["train-variance"] = _fields(replay.train_variance(news, min_values=2).metrics)
    found["sql"] = [
        column
        for view in ("log", "rankings", "items", "impressions", "scored")
        for column in _columns(view, replay.sql(news, f"FROM {view} LIMIT 1"))
    ]
    shown = replay.Trial("t", ["a", "b"]).show({"a": ["x"], "b": ["y"]}, 1, "u", "q", time=1)
    found["record"] = _fields(shown.record)
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        surface = {"signatures": signatures(), "flags": flags(), "fields": fields(Path(scratch))}
    print(json.dumps(surface, indent=1))
