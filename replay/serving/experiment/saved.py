"""An experiment as it is saved. docs/reference.md describes the file."""

import base64
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from replay.errors import ReplayError
from replay.serving.experiment.tickets import row_type
from replay.system.files import as_json, digest, read_document, write_folder

FORMAT = 3
REMEDY = "Name a file that Experiment.save wrote."
#: What reading a damaged document can raise.
DAMAGE = (KeyError, TypeError, ValueError, OverflowError, AttributeError, zlib.error, ReplayError)
#: These follow from the settings, or are worked out afresh for each impression.
_NOT_SAVED = ("scratch", "own_lengths")
#: Arrays that format 1 kept under other names, by method.
_RENAMED = {
    "tdm": {"credit": "credit.sums", "impressions": "credit.counts"},
    "contrast": {
        f"blend.cascade.{n}": f"blend.model.{n}" for n in ("clicks", "examinations", "attraction")
    },
}
#: Arrays that format 1 lacks, by method and the start of their name. They begin afresh.
_LATER = {
    "tdm": ("credit.",),
    "contrast": ("blend.model.", "blend.clicks.wary", "blend.values.wary"),
}
#: These begin afresh too. Only DIRV's intervals need its `pairs`, and the estimator that an older
#: contrast keeps does not use `earned`.
_NEW_IN_FORMAT_3 = ("pairs.impressions", "pairs.together", "blend.earned")


def arrays(state: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every array of a method's state, by its dotted name."""
    for name, value in state._asdict().items():
        if name in _NOT_SAVED:
            continue
        if isinstance(value, np.ndarray):
            yield prefix + name, value
        elif isinstance(value, tuple):
            yield from arrays(value, f"{prefix}{name}.")


def write(path: Path, document: dict[str, Any], state: Mapping[str, Any], rows: Any) -> None:
    document = {
        "format": FORMAT,
        **document,
        "state": {name: array.tolist() for name, array in state.items()},
        "pending": base64.b64encode(zlib.compress(rows.tobytes(), 1)).decode(),
    }
    content = as_json(document | {"checksum": digest(document)}).encode()
    write_folder(path.parent, {path.name: content})


def read(path: Path) -> dict[str, Any]:
    fields = ("settings", "issued", "pending", "random", "state")
    document = read_document(path, "experiment", FORMAT, fields, REMEDY)
    if document["format"] > 1 and document.pop("checksum", None) != digest(document):
        raise ReplayError(f"{path} is damaged: it has changed since it was saved. {REMEDY}")
    return document


def began_in_format(document: dict[str, Any]) -> int:
    if document["format"] >= 3:
        return document["began_in_format"]
    return 1 if document.get("keeps_cascade", True) else 2


def pending_rows(document: dict[str, Any], depth: int) -> Any:
    if document["format"] > 1:
        content = zlib.decompress(base64.b64decode(document["pending"]))
        return np.frombuffer(content, row_type(depth)).copy()
    rows = [(number, time.time(), True, *shown) for number, *shown in sorted(document["pending"])]
    return np.array(rows, row_type(depth))


def restore(document: dict[str, Any], fresh: Mapping[str, Any]) -> None:
    """Fill in the arrays of a fresh state. Compiled code checks no index, so this does."""
    stored, later = document["state"], tuple[str, ...]()
    if document["format"] == 1:
        method = document["settings"]["method"]
        stored = {_RENAMED.get(method, {}).get(name, name): x for name, x in stored.items()}
        needed = _RENAMED.get(method, {}).values()
        later = tuple(n for n in fresh if n.startswith(_LATER.get(method, ())) and n not in needed)
    if document["format"] < 3:
        later += _NEW_IN_FORMAT_3
    for name, array in fresh.items():
        if name in later:
            continue
        found, last = np.reshape(stored[name], array.shape), name.rpartition(".")[2]
        if found.dtype.kind not in "iuf" or not np.isfinite(found).all():
            raise ValueError(f"{name} is not all numbers")
        is_count = last in ("sizes", "counts", "chosen", "clicks", "examinations")
        if (
            (last in ("inputs", "candidates", "rows") and (found != array).any())
            or (last == "order" and sorted(found) != sorted(array))
            or (is_count and (found < 0).any())
        ):
            raise ValueError(f"{name} does not fit the settings")
        array[...] = found
