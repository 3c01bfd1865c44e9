"""A list of clicks may hold flags, the ids of items, or their positions."""

import shlex

from replay.errors import ReplayError
from replay.ingest.formats.cells import NO, YES, Column
from replay.ingest.formats.lists import entries, find_separator
from replay.ingest.roles.finding import Roles
from replay.ingest.workspace import Table
from replay.system.database import literals, name

#: An item's id, and whether it was clicked.
_TOKEN = "(.+)[-:]([01])"


def is_flag(text: str) -> str:
    return f"list_contains({literals((*YES, *NO, '', 'nan'))}, lower(trim(coalesce({text}, ''))))"


def _as_texts(table: Table, column: str) -> str:
    if table.columns[column].child.id in ("float", "double", "varchar"):
        whole = r"if(contains(x, '.'), regexp_replace(x, '^(-?\d+)\.0?$', '\1'), x)"
        return f"[{whole} FOR x IN {name(column)}::VARCHAR[]]"
    return f"{name(column)}::VARCHAR[]"


def holds_ids(table: Table, items: str, clicks: str) -> bool:
    """Whether a list of clicks holds ids and not flags. Rows that fit only one reading vote."""
    if table.columns[clicks].child.id == "boolean":
        return False
    column = clicks
    items, clicks = (_as_texts(table, one) for one in (items, clicks))
    all_flags = f"list_bool_and(list_transform({clicks}, lambda x: {is_flag('x')}))"
    as_flags = f"(len({clicks}) = len({items}) AND {all_flags})"
    as_ids = f"list_has_all({items}, {clicks})"
    for_flags, for_ids, only_flags = table.aggregates(
        f"count_if({as_flags} AND NOT {as_ids})",
        f"count_if({as_ids} AND NOT {as_flags} AND len({clicks}) > 0)",
        f"bool_and({all_flags} OR len({clicks}) = len({items})) FILTER (len({clicks}) > 0)",
    )
    for_flags, for_ids = for_flags or 0, for_ids or 0
    are_ids = for_ids > for_flags if for_ids != for_flags else only_flags is False
    is_rank = f"coalesce(try_cast(x AS UINTEGER) <= len({items}), false)"
    are_ranks = f"bool_and(list_bool_and(list_transform({clicks}, lambda x: {is_rank})))"
    if are_ids and table.aggregate(are_ranks):
        ids, ranks = (shlex.quote(f"clicked_{role}={column}") for role in ("items", "positions"))
        raise ReplayError(
            f"{table.label}: column {column!r} could hold the ids of the clicked items, or their "
            f"positions. Say which, with --map {ids} or with --map {ranks}"
        )
    return are_ids


def with_tokens_split(table: Table, roles: Roles) -> tuple[Table, Roles]:
    """Where one column is named for the items and the clicks, it holds tokens such as N12-1."""
    item = Column(table, roles.columns["item"])
    both = [r for r, column in roles.columns.items() if column == item.name and "clicked" in r]
    if not both:
        return table, roles
    tokens = f"{entries(item, find_separator(item))}::VARCHAR[]"
    if table.has(f"NOT list_bool_and([regexp_full_match(x, '{_TOKEN}') FOR x IN {tokens}])"):
        raise ReplayError(
            f"{table.label}: column {item.name!r} cannot be both the items and the clicks. Name "
            f"another with --map {both[0]}=COLUMN, or split it with --sql."
        )
    items, clicks = (f"[regexp_extract(x, '{_TOKEN}', {n}) FOR x IN {tokens}]" for n in (1, 2))
    table = table.extended({"__clicks": f"[x = '1' FOR x IN {clicks}]"}).replaced(item.name, items)
    return table, roles.without(*both).giving(clicked="__clicks")


def with_ids_for_positions(table: Table, roles: Roles) -> Table:
    """Positions are as a list of them has them. Without one, they count from 1 unless any is 0."""
    clicked = Column(table, roles.columns["clicked_positions"])
    items = roles.columns["item"]
    if "position" in roles.columns:
        place = f"list_position({_as_texts(table, roles.columns['position'])}, x)"
    else:
        texts = _as_texts(table, clicked.name)
        from_zero = bool(table.aggregate(f"bool_or(list_contains({texts}, '0'))"))
        table.workspace.described.append(
            f"The clicks' positions count from {0 if from_zero else 1}."
        )
        place = f"try_cast(x AS UINTEGER) + {int(from_zero)}"
    refuse = clicked.refuse("has a position that its ranking lacks. Mend the row.")
    ids = f"list_transform({_as_texts(table, clicked.name)}, lambda x: {name(items)}[{place}])"
    checked = f"CASE WHEN list_count({ids}) = len({clicked.sql}) THEN {ids} ELSE {refuse} END"
    return table.replaced(clicked.name, checked)
