"""Flattening a table's nested columns, and giving text a type where that is safe."""

from collections.abc import Iterator
from typing import Any

from duckdb.sqltypes import DuckDBPyType

from replay import limits
from replay.column_names import is_id, is_query_text
from replay.errors import ReplayError
from replay.ingest.formats.cells import Column, is_absent, matches
from replay.ingest.formats.staged import TYPED_NUMBER, text_of_json
from replay.ingest.workspace import Table
from replay.naming import snake
from replay.notices import logger
from replay.system.database import literal, name

#: Numbers that read back as they were written: no leading zero, and no more digits than fit.
_WHOLE = r"0|-?[1-9]\d{0,17}"
_REAL = r"-?(0|[1-9]\d{0,14})(MARK\d+)?([eE][+-]?\d+)?"
#: The keys of a list of parameters that become columns.
MOST_KEYS = 300


def _leaves(label: str, sql: str, kind: DuckDBPyType, depth: int) -> Iterator[tuple[str, str]]:
    if depth > limits.NESTING:
        raise RecursionError(label)
    if kind.id == "struct":
        for key, inner in kind.children:
            field = f"struct_extract({sql}, {literal(key)})"
            yield from _leaves(f"{label}.{key}", field, inner, depth + 1)  # type: ignore[arg-type]
    elif kind.id == "list":
        entry = f"__entry{depth}"
        for leaf, inner_sql in _leaves(label, entry, kind.child, depth + 1):
            listed = f"list_transform({sql}, lambda {entry}: {inner_sql})"
            yield leaf, sql if inner_sql == entry else listed
    else:
        yield label, text_of_json(sql) if str(kind) == "JSON" else sql


def _parameters(table: Table, column: str) -> Iterator[tuple[str, str]]:
    """A list of keys and values, as event exports write them, gives a column for each key."""
    kind = table.columns[column]
    fields: Any = (
        dict(kind.child.children) if kind.id == "list" and kind.child.id == "struct" else {}
    )
    if set(fields) not in ({"key", "value"}, {"name", "value"}):
        return
    key = f"entry.{min(fields)}::VARCHAR"
    keys = f"SELECT DISTINCT unnest(list_transform({name(column)}, lambda entry: {key})) AS found"
    listing = f"FROM ({keys} FROM {table.view}) WHERE found <> '' ORDER BY found LIMIT {MOST_KEYS}"
    for found in table.db.column(listing):
        value = f"list_filter({name(column)}, lambda entry: {key} = {literal(found)})[1].value"
        leaves = _leaves("", value, fields["value"], 0)
        # Beside a user property's value, GA4 notes when it was set.
        texts = (f"{sql}::VARCHAR" for leaf, sql in leaves if leaf != ".set_timestamp_micros")
        yield f"{column}.{found}", f"coalesce({', '.join(texts)})"


def flattened(table: Table, keep_whole: bool = False, with_parameters: bool = True) -> Table:
    """A struct becomes columns with dotted names, and a list of structs a list for each field."""
    columns: dict[str, str] = {}
    try:
        for column, kind in table.columns.items():
            leaves = [*_parameters(table, column)] if with_parameters else []
            if keep_whole or not leaves:
                leaves += _leaves(column, name(column), kind, 0)
            # A column that has such a name of its own comes first.
            columns |= {
                label: sql for label, sql in leaves if label == column or label not in table.columns
            }
            if keep_whole:
                columns.setdefault(column, name(column))
    except RecursionError:
        raise ReplayError(
            f"{table.label} is nested deeper than the limit of {limits.NESTING}. Flatten it."
        ) from None
    if columns == {column: name(column) for column in table.columns}:
        return table  # Every later query would have to bind one more view.
    cells = [f"{sql} AS {name(label)}" for label, sql in columns.items()]
    return table.select(cells)


def _typed(column: Column) -> str:
    text, reading = column.sql, column.table.reading
    if column.type != "varchar":
        return column.text if column.is_numeric and is_id(snake(column.name)) else text
    mark = reading.decimal or ("," if column.table.semicolons else ".")
    is_label = is_id(snake(column.name))
    known = f"{text} IS NOT NULL" if is_label else f"NOT {is_absent(text)}"
    readings = {
        f"starts_with({text}, '[') AND json_valid({text})": f"from_json({text}, '[\"VARCHAR\"]')"
    }
    if not is_label:
        readings[matches(text, _WHOLE)] = f"{text}::BIGINT"
        readings[f"lower({text}) IN ('true', 'false')"] = f"{text}::BOOLEAN"
        for decimal in {mark, reading.decimal or "."}:
            real = matches(text, _REAL.replace("MARK", f"[{decimal}]"))
            if column.table.mixed:
                real += f" OR {matches(text, TYPED_NUMBER)}"
            readings[real] = f"replace({text}, ',', '.')::DOUBLE"
    fits = column.table.aggregates(*(f"avg(({test})::INT) FILTER ({known})" for test in readings))
    sql = next((sql for sql, fit in zip(readings.values(), fits, strict=True) if fit == 1), None)
    if sql is None and max(fit or 0 for fit in fits) > 0.5:
        odd = f"min({text}) FILTER ({known} AND NOT ({' OR '.join(readings)}))"
        if (example := column.table.aggregate(odd)) is not None:
            logger.warning(
                f"{column.table.label}: column {column.name!r} stays text, because of cells such "
                f"as {example[:80]!r}. If it holds amounts, mend those."
            )
    if sql:
        return f"CASE WHEN {known} THEN {sql} END"
    return column.id_text() if is_label and not is_query_text(snake(column.name)) else column.text


def typed(table: Table) -> Table:
    """Text columns as numbers, booleans or lists, where every cell allows it. Ids stay text."""
    if not table.untyped:
        return table
    columns = [f"{_typed(Column(table, c))} AS {name(c)}" for c in table.columns]
    return table.select(columns)
