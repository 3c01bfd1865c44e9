"""One Arrow type for JSON values that differ from record to record.

A *kind* is a dict of kinds, a list of one kind, None while only nulls were seen, or a scalar's
type. Where types clash it is `object`, which is stored as text.
"""

import json
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from replay import limits
from replay.reading.staged import typed_number

#: The field that holds a scalar where other records have an object.
BARE = "__bare"
#: A float holds every whole number below this.
EXACT = 2**53
_ARROW = {None: pa.null(), bool: pa.bool_(), int: pa.int64(), float: pa.float64()}


class WouldRound(Exception):
    """A whole number is too long for the float that its kind says. Widen the kind again."""


def _fields(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {BARE: value}


def widened(kind: Any, value: Any, spellings: dict[str, str], depth: int = 0) -> Any:
    """`kind`, which may be changed in place, so that it holds `value` too.

    SQL does not tell cases apart, so a key keeps the first of its `spellings`.
    """
    if depth > limits.NESTING:
        raise RecursionError
    if value is None:
        return kind
    if isinstance(value, dict) or isinstance(kind, dict):
        kind = {} if kind is None else _fields(kind)
        for key, inner in _fields(value).items():
            key = spellings.setdefault(key.lower(), key or "column")
            kind[key] = widened(kind.get(key), inner, spellings, depth + 1)
        return kind
    if isinstance(value, list) and (kind is None or isinstance(kind, list)):
        (inner,) = kind or [None]
        for entry in value:
            inner = widened(inner, entry, spellings, depth + 1)
        return [inner]
    own = type(value)
    if isinstance(value, list) or isinstance(kind, list) or (own is int and abs(value) >= 2**63):
        return object
    if own is int and kind is float and abs(value) >= EXACT:
        return object
    return own if kind in (None, own) else float if {kind, own} == {int, float} else object


def arrow_type(kind: Any) -> pa.DataType:
    if isinstance(kind, dict):
        return pa.struct({key: arrow_type(inner) for key, inner in (kind or {BARE: None}).items()})
    return (
        pa.list_(arrow_type(kind[0])) if isinstance(kind, list) else _ARROW.get(kind, pa.string())
    )


def is_mixed(kind: Any) -> bool:
    inner = kind.values() if isinstance(kind, dict) else kind if isinstance(kind, list) else ()
    return kind is object or any(map(is_mixed, inner))


def conformed(kind: Any, value: Any, spellings: dict[str, str]) -> Any:
    if value is None or kind in (bool, int):
        return value
    if isinstance(kind, dict):
        named = ((spellings.get(key.lower(), key), inner) for key, inner in _fields(value).items())
        return {key: conformed(kind[key], inner, spellings) for key, inner in named}
    if isinstance(kind, list):
        return [conformed(kind[0], entry, spellings) for entry in value]
    if kind is float:
        if isinstance(value, int) and abs(value) >= EXACT:
            raise WouldRound
        return float(value)
    if isinstance(value, str):  # JSON can escape half of a character.
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    return typed_number(value) if type(value) in (int, float) else json.dumps(value)


def may_be_rounded(values: pa.Array) -> bool:
    """Whether any float among them is so large that it may have been a long id."""
    if pa.types.is_struct(values.type):
        return any(map(may_be_rounded, values.flatten()))
    if pa.types.is_list(values.type):
        return may_be_rounded(values.flatten())
    return pa.types.is_floating(values.type) and (pc.max(pc.abs(values)).as_py() or 0) >= EXACT
