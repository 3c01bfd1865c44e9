"""An experiment as it is saved. docs/reference.md describes the file."""

import base64
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from replay.errors import ReplayError
from replay.live.experiment.tickets import row_type
from replay.system.files import as_json, digest, read_document, write_folder

FORMAT = 4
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
#: These begin afresh too. Only DIRV's intervals need its `pairs`.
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


def pending_rows(document: dict[str, Any], depth: int) -> Any:
    if document["format"] > 1:
        content = zlib.decompress(base64.b64decode(document["pending"]))
        return np.frombuffer(content, row_type(depth)).copy()
    rows = [(number, time.time(), True, *shown) for number, *shown in sorted(document["pending"])]
    return np.array(rows, row_type(depth))


def _upgrade_contrast(blend: Any, document: dict[str, Any]) -> None:
    """Fill in the counts that an experiment lacks if it began in format 1 or 2."""
    began = document.get("began_in_format", 1 if document.get("keeps_cascade", True) else 2)
    if began < 3:  # The values at each place are taken to have been their item's mean.
        clicks = np.diagonal(blend.together, axis1=1, axis2=2)
        blend.earned[...] = clicks * blend.item_values.means[blend.inputs]
    if began == 1:
        _spread_over_positions(blend)


def _spread_over_positions(blend: Any) -> None:
    """Format 1 counted an item's clicks and examinations at all positions together. They are taken
    to have been those of the first position, where a look is certain. What follows a click was not
    counted, so the model leaves the cascade at the next impression with two clicks."""
    model = blend.model
    model.shown[...], model.position_clicks[...] = 0, 0
    model.shown[0, 0], model.position_clicks[0] = model.examinations, model.clicks.sum()
    blend.further_clicks[0] = 0


def restore(document: dict[str, Any], state: Any) -> None:
    """Fill in the arrays of a fresh state. Compiled code checks no index, so this does."""
    stored, fresh, later = document["state"], dict(arrays(state)), tuple[str, ...]()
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
    if document["settings"]["method"] == "contrast" and document["format"] < FORMAT:
        _upgrade_contrast(state.blend, document)
