"""Refusing users' SQL that could write. DuckDB may write to any file that it may read."""

import json
import re
from collections.abc import Iterator
from typing import Any

import duckdb

from replay.errors import ReplayError
from replay.system.database import Database, literal

#: Table functions that only read. Others can run SQL that is given as text, or write logs.
_READS = re.compile(
    r"(read|parquet|duckdb|pragma|test|icu|pg)_\w+|range|generate_series|unnest|glob|repeat(_row)?"
    r"|json_(each|tree)|sniff_csv|summary|histogram(_values)?|query_table"
)
_QUERIES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_VERBS = {"copy", "insert", "update", "delete", "merge", "truncate", "create", "export", "call"}


def _objects(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    for branch in (
        tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ()
    ):
        yield from _objects(branch)


def _by_tree(tree: Any) -> Iterator[str]:
    for node in _objects(tree):
        kind = str(node.get("type"))
        if kind.endswith("_NODE") and kind not in _QUERIES:
            yield kind.partition("_")[0]
        elif kind == "TABLE_FUNCTION":
            function = node["function"].get("function_name", "")
            if not _READS.fullmatch(function.lower()):
                yield f"{function}()"


def _by_words(db: Database, sql: str) -> Iterator[str]:
    """DuckDB gives no tree for a PIVOT, so there any suspect word outside a string counts."""
    listing = "SELECT function_name FROM duckdb_functions() WHERE function_type LIKE 'table%'"
    functions = {f for f in db.column(listing) if not _READS.fullmatch(f)}
    content = sql.encode()
    tokens = [
        re.match(rb'(?i)u&|"[^"]*"|\w+|.?', content[start:])[0].decode(errors="replace").lower()  # type: ignore[index]
        for start, kind in duckdb.tokenize(sql)
        if kind != duckdb.token_type.comment
    ]
    for word, following in zip(tokens, [*tokens[1:], ""], strict=False):
        if word in _VERBS or word == "u&":
            yield f"{word.upper()} (if that is a column, put it in double quotes)"
        elif following == "(" and word.strip('"') in functions:
            yield f"{word}()"


def _without_ending(sql: str) -> str:
    """Without its last semicolons, and any comments among and after them."""
    content = sql.encode()
    for start, kind in reversed(duckdb.tokenize(sql)):
        if content[start : start + 1] != b";" and kind != duckdb.token_type.comment:
            break
        content = content[:start]
    return content.decode()


def check_select(db: Database, sql: str, what: str) -> None:
    """Refuse all but one statement that only reads."""
    kinds = [statement.type for statement in db.connection.extract_statements(sql)]
    refusal = f"{what} takes one SELECT statement, and can change nothing."
    if kinds == [duckdb.StatementType.MULTI]:
        # A PIVOT becomes several statements. Only one that reads can be a subquery.
        db.connection.extract_statements(f"FROM ({_without_ending(sql)}\n)")
    elif kinds != [duckdb.StatementType.SELECT]:
        raise ReplayError(refusal)
    try:
        tree = json.loads(db.value(f"SELECT json_serialize_sql({literal(sql)})"))
        found = [*(_by_words(db, sql) if tree["error"] else _by_tree(tree))]
    except RecursionError:
        found = [*_by_words(db, sql)]
    if found:
        raise ReplayError(f"{refusal} Leave out {found[0]}.")
