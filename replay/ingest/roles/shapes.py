"""From a table of any shape to one row for each item shown and, perhaps, one for each click."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from replay import limits
from replay.column_names import ITEM_LISTS, LABELS
from replay.errors import ReplayError
from replay.ingest.formats.cells import Column, is_absent, matches
from replay.ingest.formats.lists import entries, find_separator, is_bracketed
from replay.ingest.roles.click_lists import (
    holds_ids,
    is_flag,
    with_ids_for_positions,
    with_tokens_split,
)
from replay.ingest.roles.finding import Roles, missing_role
from replay.ingest.roles.padding import may_be_padded, without_padding
from replay.ingest.workspace import PLACE, Table, refusal
from replay.naming import snake
from replay.system.database import literal, name, stable_hash

_FOR_THE_WHOLE_ROW = ("impression", "query", "time", "list", "event_id", "offset", *LABELS)
#: The roles by which a row of what was shown can say what was clicked.
SAY_CLICKS = ("clicked", "clicked_positions", "clicked_items")
_REST_OF_ENTRY = "xor(__rest, __number::UBIGINT)"


@dataclass(frozen=True)
class Rows:
    """A table with one value in each cell. Its `__rest` tells apart rows that differ elsewhere."""

    table: Table
    roles: Roles
    #: SQL for whether a row stands for a search that found nothing, and so has no item.
    is_empty: str = "false"
    #: SQL for whether its impression's id is one that may cover several showings.
    is_loose: str = "false"
    #: SQL for whether that id was made from a user and a list's name, since none was logged.
    is_made: str = "false"
    #: SQL for what a row of orders says of its order: "refund", "refunded", "failed", or null.
    state: str = "NULL"
    #: Whether --time-zone holds for its times.
    is_local: bool = True
    #: Whether its impressions have no ids, and go by their rows' numbers.
    is_numbered: bool = False
    #: Whether its positions are 1 less than those of what was shown.
    counts_from_zero: bool = False
    #: By metric: SQL that changes its value, which stands there as {}.
    adjusted: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Shaped:
    shown: Rows
    clicks: Rows | None = None


def with_rest(table: Table, roles: Roles, is_stored: bool) -> Rows:
    """A `__rest` that `is_stored` is compared with those of later imports, and must be stable."""
    labels = {*(roles.columns.get(role) for role in LABELS), *roles.kept.values()}
    unused = sorted((c for c in table.columns if c not in roles.used or c in labels), key=snake)
    if not unused or not (is_stored or {*SAY_CLICKS} & roles.columns.keys()):
        rest = "0::UBIGINT"
    elif is_stored:
        cells = ", ".join(f"{literal(snake(c))}, {name(c)}" for c in unused)
        rest = stable_hash(f"json_merge_patch('{{}}', json_object({cells}))")  # Without nulls.
    else:
        rest = f"hash({', '.join(map(name, unused))})"
    return Rows(table.extended({"__rest": rest}), roles)


def reshape(table: Table, roles: Roles, is_stored: bool, in_order: bool = False) -> Shaped:
    """If the rows are `in_order`, that gives the positions which a table lacks."""
    table, roles = with_tokens_split(table, roles)
    has_clicks = bool({*SAY_CLICKS} & roles.columns.keys())
    rows = with_rest(table, roles, is_stored and has_clicks)
    if _holds_lists(table, roles):
        return _from_lists(rows)
    if "impression" in roles.columns:
        placing = [roles.columns[role] for role in ("item", "position") if role in roles.columns]
        blank = (Column(table, column).is_blank for column in placing)
        rows = replace(rows, is_empty=" AND ".join(blank))
    if "clicked_positions" in roles.columns:
        raise missing_role(table, "clicked", ", since clicked_positions needs a list of items")
    if "impression" in roles.columns and "position" not in roles.columns:
        rows = _with_positions(rows, in_order)
    return _with_clicked_item(rows) if "clicked_items" in roles.columns else Shaped(rows)


def _with_positions(rows: Rows, in_order: bool) -> Rows:
    table, columns = rows.table, rows.roles.columns
    impression, item = (name(columns[role]) for role in ("impression", "item"))
    counts = f"count(DISTINCT ({impression}, {item}))", f"count(DISTINCT ({impression}, 0))"
    if len(set(table.aggregates(*counts))) == 1:
        return rows
    if not in_order:
        hint = " or, if each impression's rows are in the order shown, add --map position="
        raise missing_role(table, "position", hint + " with no column")
    keys = ", ".join(name(columns[r]) for r in ("impression", "user", "query") if r in columns)
    table = table.extended({"__first": f"min(__serial) OVER (PARTITION BY {keys}, {item})"})
    table = table.extended({"__place": f"dense_rank() OVER (PARTITION BY {keys} ORDER BY __first)"})
    return replace(rows, table=table, roles=rows.roles.giving(position="__place"))


def _holds_lists(table: Table, roles: Roles) -> bool:
    """Text with a space or comma may be one id, so another column must show that it is a list."""
    columns = {role: Column(table, column) for role, column in roles.columns.items()}
    item = columns["item"]
    if item.is_list or item.type != "varchar":
        return item.is_list
    if "position" in columns:
        position = columns["position"]
        several = matches(position.text, r"\[.*|.*\d[|; ]+\d.*|.*,.*,.*")
        several = f"if(strlen({position.text}) = 1, false, {several})"
        return position.is_list or (
            position.type == "varchar" and table.aggregate(f"avg(({several})::INT) > 0.5")
        )
    if snake(item.name) in ITEM_LISTS or table.aggregate(f"bool_and({is_bracketed(item)})"):
        return True
    if (separator := find_separator(item)) is None:
        return False
    if "clicked" not in columns or columns["clicked"].is_list:
        return True
    clicked = columns["clicked"]
    several = f"len({entries(clicked, find_separator(clicked, separator))}) > 1"
    an_id = f"list_contains({entries(item, separator)}, {clicked.text})"
    an_id += f" AND NOT {is_flag(clicked.text)}"
    return bool(table.aggregate(f"bool_or({several} OR {an_id})"))


def _with_clicked_item(rows: Rows) -> Shaped:
    """Each row of an impression repeats the ids that were clicked in it."""
    table, roles = rows.table, rows.roles
    ids, item = (Column(table, roles.columns[r]) for r in ("clicked_items", "item"))
    item_id = item.id_text()
    clicked = f"list_contains({entries(ids, find_separator(ids))}::VARCHAR[], {item_id})"
    named = f"NOT ({is_absent(ids.text)} OR {ids.text} IN ('[]', '0', '-1'))"
    if not ids.is_list:
        clicked += f" OR {ids.id_text()} = {item_id}"
    if table.aggregate(f"bool_or({named}) AND NOT bool_or({clicked})"):
        raise ReplayError(
            f"{table.label}: no id in column {ids.name!r} is an item that was shown. Write ids "
            "alike in both, and check the roles with --map."
        )
    table = table.extended({"__clicked": clicked})
    return Shaped(Rows(table, roles.giving(clicked="__clicked"), rows.is_empty))


def _as_lists(table: Table, listed: list[str], whole: list[str], separator: str | None) -> Table:
    """With lists in the `listed` columns, beside those that hold for the `whole` row."""
    columns = [Column(table, column) for column in listed]
    cells = [f"{entries(c, find_separator(c, separator))} AS {c.sql}" for c in columns]
    return table.select([*cells, *map(name, whole), "__rest"])


def _from_lists(rows: Rows) -> Shaped:
    table, roles = rows.table, rows.roles
    whole = {role: roles.columns[role] for role in _FOR_THE_WHOLE_ROW if role in roles.columns}
    whole |= {f"kept {stored}": column for stored, column in roles.kept.items()}
    listed = [column for column in roles.used if column not in whole.values()]
    item = roles.columns["item"]
    kept = [*dict.fromkeys(whole.values()), *({"__made"} & table.columns.keys())]
    written, table = table, _as_lists(table, listed, kept, find_separator(Column(table, item)))
    flags = roles.columns.get("clicked")
    if flags and flags not in roles.values.values() and holds_ids(table, item, flags):
        roles = roles.moving("clicked", to="clicked_items")
    leads = (roles.columns.get(role) for role in ("item", "clicked_items", "clicked_positions"))
    if any(may_be_padded(Column(written, column)) for column in leads if column):
        table = without_padding(table, roles, listed)
    if "clicked_positions" in roles.columns:
        table = with_ids_for_positions(table, roles)
        roles = roles.moving("clicked_positions", to="clicked_items")
    clicks, by_click = None, []
    if ids := roles.columns.get("clicked_items"):
        roles = roles.without("clicked_items")
        measures = [c for c in (*roles.values.values(), roles.columns.get("click_time")) if c]
        by_click = [c for c in measures if _follows_clicks(table, c, ids, item)]
        clicked = _unnested(table, kept, ids, by_click, _REST_OF_ENTRY)
        shared = {
            role: roles.columns[role]
            for role in ("impression", "time", "click_time", "user", "visitor", "event_id")
            if role in whole or roles.columns.get(role) in by_click
        }
        values = {metric: c for metric, c in roles.values.items() if c in by_click}
        clicks = Rows(clicked, Roles({"item": ids, **shared}, values))
    by_item = [column for column in listed if column not in (item, ids, *by_click)]
    of_shown = Roles(
        {"position": "__number"} | {r: c for r, c in roles.columns.items() if c not in by_click},
        {metric: column for metric, column in roles.values.items() if column not in by_click},
        roles.kept,
    )
    shown = _unnested(table, kept, item, by_item, "__rest", keep_empty=True)
    return Shaped(Rows(shown, of_shown, is_empty="__number IS NULL"), clicks)


def _leads_lists(lead: Column, separator: str | None, has_positions: bool) -> bool:
    """Whether a column of clicked items or positions holds lists. A space may be part of one id."""
    if lead.type != "varchar":
        return lead.is_list
    is_plural = snake(lead.name).endswith("s") and separator != " "
    if separator and (is_plural or has_positions or lead.table.reading.list_separator):
        return True
    return bool(lead.table.aggregate(f"bool_and({is_bracketed(lead)})"))


def one_click_to_a_row(table: Table, roles: Roles, marks: Sequence[str] = ()) -> Rows:
    """A table's clicks or orders, whose items or positions may be lists.

    An order has `marks`, which are columns to keep. If it has one number for several items, they
    get equal shares of it.
    """
    rows = with_rest(table, roles, is_stored=True)
    lead = Column(table, roles.columns.get("item") or roles.columns["position"])
    if not _leads_lists(lead, separator := find_separator(lead), "position" in roles.columns):
        return rows
    whole = {column for role, column in roles.columns.items() if role not in ("item", "position")}
    whole -= {c for c in whole if table.columns[c].id == "list"}
    totals = [m for m, c in roles.values.items() if marks and _is_one_number(Column(table, c))]
    kept = sorted({*whole, *marks, *(roles.values[metric] for metric in totals)})
    listed = [column for column in roles.used if column not in kept]
    table = _as_lists(rows.table, listed, kept, separator)
    others = [column for column in listed if column != lead.name]
    shares = dict.fromkeys(totals, "{} / count(*) OVER (PARTITION BY __serial)")
    return Rows(_unnested(table, kept, lead.name, others, _REST_OF_ENTRY), roles, adjusted=shares)


def _is_one_number(column: Column) -> bool:
    if column.type != "varchar":
        return column.is_numeric
    several = f"bool_or({matches(column.text, r'.*[][|; ].*|.*,.*,.*')})"
    return not column.table.aggregate(several)


def _follows_clicks(table: Table, column: str, ids: str, items: str) -> bool:
    """Whether a list has an entry for each clicked id, and not for each item shown."""
    fits = (f"count_if(len({name(column)}) = len({name(other)}))" for other in (ids, items))
    by_click, by_item = table.aggregates(*fits)
    return by_click >= by_item


def _unnested(
    table: Table, kept: list[str], lead: str, others: list[str], rest: str, keep_empty: bool = False
) -> Table:
    """A row for each entry of `lead`, numbered, beside the entries of `others`.

    With `keep_empty`, an empty list gives one row that has no number.
    """
    length = f"len({name(lead)})"
    limit = f" entries; the limit is {limits.RANKING_ITEMS:,}. Cut the list, as with --sql."
    too_long = refusal(lead, "'it has '", length, literal(limit))
    lists = {lead: f"if({length} <= {limits.RANKING_ITEMS}, {name(lead)}, {too_long})"}
    for column in others:
        own, beside = f"len({name(column)})", literal(f" and that in {lead!r} has length ")
        remedy = "'. Give them the same length, or name the --list-separator.'"
        unequal = refusal(column, "'its list has length '", own, beside, length, remedy)
        fits = f"{own} IN (0, greatest({length}, {int(keep_empty)}))"
        lists[column] = f"if({fits}, {name(column)}, {unequal})"
    if keep_empty:
        lists[lead] = f"if({length} = 0, [NULL], {lists[lead]})"
    columns = [f"unnest({sql}) AS {name(column)}" for column, sql in lists.items()]
    # The lengths are checked in the filter too, since a query may use only some of the columns.
    checked = " AND ".join(f"({sql}) IS NOT NULL" for sql in lists.values())
    cells = ", ".join([*columns, *map(name, kept), PLACE, "__rest"])
    numbered = f"SELECT {cells}, generate_subscripts({name(lead)}, 1) AS __number FROM {table.view}"
    return table.derive(f"SELECT * REPLACE ({rest} AS __rest) FROM ({numbered} WHERE {checked})")
