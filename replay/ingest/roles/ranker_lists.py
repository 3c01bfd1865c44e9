"""The role `lists`: what every ranker offered for an impression, as `{ranker: items}`."""

from replay.ingest.formats.cells import Column
from replay.ingest.roles.finding import Mapped, find_column
from replay.ingest.workspace import Table
from replay.naming import snake
from replay.system.database import literal, name

#: The columns by which a table of `Trial`'s records is known.
RECORD_COLUMNS = {"trial", "method", "impression", "items"}


def _from_fields(fields: dict[str, str]) -> str:
    """Flattening gave a column for each ranker or, for a list of objects, one for each field."""
    for key in ("ranker", "name"):
        if fields.keys() == {key, "items"}:
            return f"to_json(map({name(fields[key])}, {name(fields['items'])}))"
    pairs = (f"{literal(ranker)}, {name(column)}" for ranker, column in sorted(fields.items()))
    return f"json_object({', '.join(pairs)})"


def _from_column(column: Column) -> str:
    text = column.sql if column.type == "varchar" else f"to_json({column.sql})"
    refuse = column.refuse('is not each ranker\'s list. Write {"old": ["a", "b"], "new": ["b"]}.')
    are_lists = f"list_has_all(['ARRAY', 'NULL'], json_type({text}, '$.*'))"
    return (
        f"CASE WHEN {column.is_blank} THEN NULL WHEN NOT json_valid({text}) THEN {refuse} "
        f"WHEN json_type({text}) = 'OBJECT' AND {are_lists} THEN {text} ELSE {refuse} END"
    )


def with_lists(table: Table, mapped: Mapped) -> Table:
    """`table`, with the rankers' lists as JSON text in one column, if it has any."""
    usual = "lists" if set(table.columns) >= RECORD_COLUMNS else ""
    given = next(iter(mapped.columns("lists")), usual)
    if not given:
        return table
    fields = {
        column[len(given) + 1 :]: column
        for column in table.columns
        if column[len(given) : len(given) + 1] == "."
        and snake(column[: len(given)]) == snake(given)
    }
    if fields:
        sql = _from_fields(fields)
        replaced = [*fields.values(), *(column for column in table.columns if column == given)]
    elif whole := find_column(table, given):
        sql = _from_column(Column(table, whole))
        replaced = [whole]
    else:
        return table
    others = f"* EXCLUDE ({', '.join(map(name, replaced))})"
    return table.derive(f"SELECT {others}, ({sql})::VARCHAR AS {name(given)} FROM {table.view}")


def with_split(table: Table) -> Table:
    """A record's `split`, which flattening gave a column for each ranker, as JSON text again."""
    shares = sorted(column for column in table.columns if column.startswith("split."))
    if not shares or not set(table.columns) >= RECORD_COLUMNS:
        return table
    pairs = (f"{literal(c.removeprefix('split.'))}, {name(c)}::DOUBLE" for c in shares)
    known = f"json_merge_patch('{{}}', json_object({', '.join(pairs)}))"
    replaced = [*shares, *(column for column in table.columns if column == "split")]
    others = f"* EXCLUDE ({', '.join(map(name, replaced))})"
    sql = f"SELECT {others}, nullif({known}::VARCHAR, '{{}}') AS split FROM {table.view}"
    return table.derive(sql)
