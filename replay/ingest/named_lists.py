"""`--inputs` in any form, as one view with a row for each named ranking. There may be millions."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from replay.column_names import ITEM_LISTS
from replay.errors import ReplayError
from replay.ingest.formats import paths, trec
from replay.ingest.formats.cells import Column
from replay.ingest.formats.columns import flattened
from replay.ingest.formats.lists import entries, find_separator
from replay.ingest.formats.tables import Data, open_some_tables
from replay.ingest.formats.text import read_lines
from replay.ingest.options import Reading
from replay.ingest.roles.finding import Mapped, find_role
from replay.ingest.workspace import Table, Workspace, open_workspace
from replay.naming import snake
from replay.notices import counted, listed, logger
from replay.store.lists import MOST_RANKERS, GivenLists, Lists, check_shares_items
from replay.system.database import Database, literal, literals, parquet
from replay.system.grouping import changes, whole_groups

#: `name` comes late, since beside any other it is the item's.
_NAME_COLUMNS = (
    "ranker",
    "system",
    "variant",
    "arm",
    "bucket",
    "input",
    "ranking",
    "name",
    "model",
)
READING = Reading(mentioned=frozenset(_NAME_COLUMNS))
FORMS = (
    'Write {"query": {"name": ["item", ...], ...}} as JSON, a table with the columns query, '
    "name and items, or a TREC run file for each name."
)


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise KeyError(next(key for key in keys if keys.count(key) > 1))
    return found


def _as_json(path: Path) -> dict[str, Any] | None:
    """The file's content, if it is one JSON object of objects."""
    if path.suffix.lower() != ".json":
        return None
    text = "".join(read_lines(path))
    if not text.lstrip().startswith(("{", "[")):
        raise ReplayError(f"{path} holds no JSON object. {FORMS}")
    try:
        content = json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=_no_repeats)
    except KeyError as error:
        raise ReplayError(f"{path} has the key {error} twice. Give each its own name.") from None
    except (ValueError, RecursionError):
        return None  # It may be JSON Lines. If not, reading it as that names the place.
    return content if isinstance(content, dict) else None


def _by_score(label: str, scores: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """A run as ranx saves it has each item's score, and goes by its file's name."""
    try:
        order = sorted(scores, key=lambda item: (float(scores[item]), item), reverse=True)
    except (TypeError, ValueError):
        return scores
    return {Path(label).name.partition(".")[0]: order} if order else scores


def _from_mapping(workspace: Workspace, label: str, named: Mapping[Any, Any]) -> Lists:
    rows = []
    for query, rankings in named.items():
        if not isinstance(rankings, Mapping):
            raise ReplayError(f"{label}, query {query!r}: it has no named rankings. {FORMS}")
        for name, items in _by_score(label, rankings).items():
            if not isinstance(items, list | tuple) or not all(
                isinstance(i, str | int) for i in items
            ):
                raise ReplayError(
                    f"{label}, query {query!r}: {name!r} is not a list of ids. {FORMS}"
                )
            key = query if query is None else str(query)
            rows.append({"key": key, "name": str(name), "items": [*map(str, items)]})
    if not rows:
        raise ReplayError(f"{label} names no input rankings. {FORMS}")
    schema = pa.schema({"key": pa.string(), "name": pa.string(), "items": pa.list_(pa.string())})
    pq.write_table(pa.Table.from_pylist(rows, schema), path := workspace.scratch_file())
    workspace.files.append((label, None))
    place = f"{len(workspace.files) - 1} AS __file, file_row_number + 1 AS __row"
    return Lists(f"SELECT *, {place} FROM {parquet([path])}", "query")


def _folded(workspace: Workspace, rows: str) -> str:
    """From a row for each item, with its `place`. DuckDB's own ordered lists do not spill."""
    sql = f"""SELECT hash(key, name) AS list, key, name, item, place::VARCHAR AS place,
        __file, __row FROM ({rows}) AS r ORDER BY list, r.place, item"""
    staged = []
    for batch, firsts in whole_groups(workspace.db.batches(sql, 500_000), ["list"]):
        kept = _is_no_repeat(workspace, batch, firsts)
        batch = batch.filter(kept)
        starts = np.flatnonzero(firsts[kept])
        items = pa.ListArray.from_arrays(np.append(starts, len(batch)), batch["item"])
        lists = pa.table(batch).select(["key", "name", "__file", "__row"]).take(starts)
        staged.append(workspace.scratch_file())
        pq.write_table(lists.append_column("items", items), staged[-1])
    return f"SELECT key, name, items, __file, __row FROM {parquet(staged)}"


def _is_no_repeat(workspace: Workspace, rows: pa.RecordBatch, firsts: Any) -> Any:
    """By row, whether it starts a position. Two different items at one position are refused."""
    is_new_place = firsts | changes(rows["place"])
    clashes = np.flatnonzero(~is_new_place & changes(rows["item"]))
    if len(clashes):
        (row,) = rows.slice(clashes[0], 1).to_pylist()
        raise ReplayError(
            f"{workspace.place(row['__file'], row['__row'])}: the name {row['name']!r} is used "
            "twice: it has two items at one position. Give each ranking its own name."
        )
    return is_new_place


def _by_falling_score(rows: str) -> str:
    """`rows` have a `score` in place of a `place`. As in trec_eval, ties go by falling id."""
    place = "dense_rank() OVER (PARTITION BY key, name ORDER BY score DESC, item DESC)"
    return f"SELECT *, {place} AS place FROM ({rows})"


def _from_table(table: Table, by_impression: bool) -> Lists:
    table = flattened(table)
    # PyTerrier's `docid` is a number within its index, and `query` is the text of its `qid`.
    is_terrier = {"qid", "docno"} <= table.columns.keys()
    mapped = Mapped((("query", "qid"), ("item", "docno")) if is_terrier else ())
    query, position, item = (find_role(table, r, mapped) for r in ("query", "position", "item"))
    impression = find_role(table, "impression", mapped) if by_impression else None
    spelled = {snake(column): column for column in table.columns if column != item}
    usual = [column + ending for column in _NAME_COLUMNS for ending in ("", "_id", "_name")]
    name, score = next((spelled[c] for c in usual if c in spelled), None), spelled.get("score")
    if item is None or not (name or score):
        raise ReplayError(f"{table.label} has the columns {table.listed_columns}. {FORMS}")
    stems = literals(Path(label).name.partition(".")[0] for label, _ in table.workspace.files)
    items, named = (
        Column(table, item),
        Column(table, name).label() if name else f"{stems}[__file + 1]",
    )
    key = Column(table, c).id("") if (c := impression or query) else "NULL::VARCHAR"
    columns = f"{key} AS key, {named} AS name"
    rows = f"SELECT {columns}, {items.id()} AS item, __file, __row"
    if position:
        rows += f", {Column(table, position).position()} AS place FROM {table.view}"
        sql = _folded(table.workspace, rows)
    elif score and not items.is_list and snake(item) not in ITEM_LISTS:
        rows += f", {Column(table, score).number()} AS score FROM {table.view}"
        sql = _folded(table.workspace, _by_falling_score(rows))
    else:
        cell = f"{entries(items, find_separator(items))}::VARCHAR[]"
        sql = f"SELECT {columns}, {cell} AS items, __file, __row FROM {table.view}"
    return Lists(sql, "impression" if impression else "query")


def _from_run(workspace: Workspace, path: Path, rankers: Collection[str]) -> Lists:
    """The tag is the ranking's name."""
    table, stem = trec.open_run(workspace, path), path.name.partition(".")[0]
    if not (tags := table.distinct("name")):
        raise ReplayError(f"{path} is empty: it has no lines of a TREC run. Export it again.")
    name = "name"
    if len(tags) == 1 and tags[0] not in rankers and stem in rankers:
        logger.info(f"{path}: its tag {tags[0]!r} is no ranker of the log, so it is {stem!r}.")
        name = literal(stem)
    rows = f"SELECT query AS key, {name} AS name, item, score, __file, __row FROM {table.view}"
    return Lists(_folded(workspace, _by_falling_score(rows)), "query")


def _each(
    workspace: Workspace, given: Any, rankers: Collection[str], by_impression: bool
) -> Iterator[Lists]:
    tables = []
    for entry in given if isinstance(given, list | tuple) else [given]:
        is_path = isinstance(entry, str) or hasattr(entry, "__fspath__")
        for one in paths.expand(entry) if is_path else [entry]:
            named = one if isinstance(one, Mapping) else _as_json(one) if is_path else None
            if named is not None:
                yield _from_mapping(workspace, str(one) if is_path else "--inputs", named)
            elif is_path and trec.is_run(one):
                yield _from_run(workspace, one, rankers)
            else:
                tables.append(one)
    for table in open_some_tables(workspace, tables) if tables else ():
        yield _from_table(table, by_impression)


def read_lists(
    workspace: Workspace, given: Data, rankers: Collection[str] = (), by_impression: bool = False
) -> Lists:
    """A ranking that is given twice alike counts once."""
    found = [*_each(workspace, given, rankers, by_impression)]
    if len({lists.keyed for lists in found}) != 1:
        raise ReplayError("Give --inputs that all go by query, or all by impression. " + FORMS)
    sql = " UNION ALL BY NAME ".join(f"({lists.sql})" for lists in found)
    db = workspace.db
    if db.value(f"SELECT count(*) > count(DISTINCT hash(key, name)) FROM ({sql})"):
        for key, name, (file, row) in db.rows(
            f"SELECT key, name, max((__file, __row)) FROM ({sql}) GROUP BY ALL "
            "HAVING min(hash(items)) <> max(hash(items)) ORDER BY 3 LIMIT 1"
        ):
            raise ReplayError(
                f"{workspace.place(file, row)}: the name {name!r} is used twice"
                + (f" for {key!r}" if key is not None else "")
                + ". Give each ranking of a query its own name, or add a position column."
            )
        sql = f"SELECT DISTINCT ON (key, name) * FROM ({sql})"
    return Lists(sql, found[0].keyed)


def _named(workspace: Workspace, lists: Lists, logged: Sequence[str]) -> GivenLists:
    found = workspace.db.rows(
        f"SELECT name, min((__file, __row)), bool_and(key IS NULL) FROM ({lists.sql}) "
        "GROUP BY name ORDER BY name"
    )
    for name, place, _ in found:
        if logged and name not in logged:
            raise ReplayError(
                f"{workspace.place(*place)}: the ranker {name!r} is in --inputs and not in the "
                f"log, whose rankers are {listed([*logged])}. Name them alike, or leave it out."
            )
    if not logged and not 2 <= len(found) <= MOST_RANKERS:
        raise ReplayError(
            f"{workspace.label} has {counted(len(found), 'ranker')}. A comparison needs "
            f"from 2 to {MOST_RANKERS}."
        )
    return GivenLists(lists, [name for name, *_ in found], all(each for *_, each in found))


@contextmanager
def rankers_lists(
    db: Database, inputs: Data | None, logged: Sequence[str]
) -> Iterator[GivenLists | None]:
    """--inputs as the lists of the `logged` rankers, for as long as the block runs."""
    with open_workspace(READING, shared=db) as workspace:
        if inputs is None:
            yield None
        else:
            lists = read_lists(workspace, inputs, logged, by_impression=True)
            named = _named(workspace, lists, logged)
            check_shares_items(db, workspace.label, lists.items)
            yield named
