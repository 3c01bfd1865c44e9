"""A first look at a table of events, which no event's types or keys can break."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from replay.column_names import USUAL_NAMES, is_value, last_part
from replay.ingest.formats.columns import flattened
from replay.ingest.formats.json_records import RECORD
from replay.ingest.formats.staged import text_of_json
from replay.ingest.roles.order_rows import AMOUNTS
from replay.ingest.vendors import VENDORS
from replay.ingest.workspace import PLACE, Table, refusal
from replay.naming import snake
from replay.system.database import literal, name

#: A warehouse, and a CSV file, hold an event's properties as JSON text in one of these.
_HOLDERS = ("properties", "event_properties")
_DEEPEST = 5
_USUAL = {name for tiers in USUAL_NAMES.values() for names in tiers for name in names}
_USUAL |= {*AMOUNTS, "id", "impressions", "variation", "variation_id", "variation_name"}
_DECLARED = {
    column
    for vendor in VENDORS
    for field in (vendor.known_by, vendor.name, vendor.ids, vendor.item, vendor.revenue_type)
    for either in field
    for column in either.split("|")
}


def as_records(table: Table) -> Table:
    """Where properties are JSON text, the table as whole records that have them as objects."""
    if RECORD in table.columns:
        record = RECORD
        tests = {key: f"json_type({RECORD}, '$.{key}') = 'VARCHAR'" for key in _HOLDERS}
        texts = {key: f"{RECORD} ->> '$.{key}'" for key in _HOLDERS}
    else:
        record = f"to_json(struct_pack({', '.join(map(name, table.columns))}))"
        own = [
            c for c, kind in table.columns.items() if snake(c) in _HOLDERS and kind.id == "varchar"
        ]
        texts = {column: f"{name(column)}::VARCHAR" for column in own}
        tests = {column: f"starts_with({text}, '{{')" for column, text in texts.items()}
        if "products" in table.columns and table.columns["products"].id == "varchar":
            texts["products"] = "products::VARCHAR"
            tests["products"] = r"regexp_matches(products::VARCHAR, '^\[\s*\{')"
    for key, text in texts.items():
        if table.aggregate(f"bool_or({tests[key]})"):
            cause = literal("it is not valid JSON. Mend the cell, or leave it empty.")
            parsed = f"""CASE WHEN json_valid({text}) THEN ({text})::JSON
                WHEN trim({text}) <> '' THEN {refusal(key, cause)} END"""
            merged = f"json_merge_patch({record}, json_object({literal(key)}, {parsed}))"
            return table.derive(f"SELECT {merged} AS {RECORD}, {PLACE} FROM {table.view}")
    return table


def _leaves(shape: Any, keys: tuple[str, ...], path: str) -> Iterator[tuple[str, str]]:
    """Each has a dotted name and a JSON pointer, which takes the first entry of a list."""
    if isinstance(shape, list):
        yield from _leaves(shape[0], keys, f"{path}/0")
    elif isinstance(shape, dict) and shape and len(keys) < _DEEPEST:
        for key, inner in shape.items():
            step = key.replace("~", "~0").replace("/", "~1")
            yield from _leaves(inner, (*keys, key), f"{path}/{step}")
    elif keys:
        yield ".".join(keys), path


def _is_telling(label: str, mentioned: frozenset[str]) -> bool:
    spellings = {snake(label), last_part(label)}
    is_named = bool(spellings & (_USUAL | mentioned)) or snake(label) in _DECLARED
    return label.isprintable() and (is_named or is_value(last_part(label)))


def outlined(table: Table) -> Table:
    """`table`, with a column for each field that can tell who wrote it and what an event is.

    Those that under half of the records have are `unguessed`.
    """
    if RECORD not in table.columns:
        return flattened(table, keep_whole=True, with_parameters=False)
    sql = (
        f"SELECT json_structure({RECORD}), count(*) FROM {table.view} GROUP BY 1 ORDER BY 2 DESC, 1"
    )
    found, shapes = Counter[tuple[str, str]](), table.db.rows(sql)
    for shape, count in shapes:
        with suppress(RecursionError):
            found.update(dict.fromkeys(_leaves(json.loads(shape), (), ""), count))
    labels, sizes = {c.lower(): c for c in table.columns}, Counter[str]()
    cells: dict[str, list[str]] = defaultdict(list)
    for (label, path), count in found.items():
        holder = label.partition(".")[0]
        if snake(holder) in _DECLARED and holder != label:
            cells.setdefault(labels.setdefault(holder.lower(), holder), [])
        if _is_telling(label, table.reading.mentioned) and label not in table.columns:
            label = labels.setdefault(label.lower(), label)
            cells[label].append(f"{RECORD} -> {literal(path)}")
            sizes[label] += count
    texts = {
        label: text_of_json(f"coalesce({', '.join([*paths, 'NULL::JSON'])})")
        for label, paths in cells.items()
    }
    rare = {label for label in texts if 2 * sizes[label] < sum(count for _, count in shapes)}
    table = replace(table, unguessed=frozenset(rare), mixed=True, untyped=True)
    return table.extended(texts)
