"""One form for all event exports: a row for each item of each event, and a column by role."""

from dataclasses import replace

from replay.ingest.formats.times import instant
from replay.ingest.names import NAMES, PURCHASES, REFUNDS
from replay.ingest.roles.fields import Field, Fields, line_value
from replay.ingest.vendors.exports import Export
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.system.database import literals, name, parquet

#: What `by_item` calls the column of each role.
COLUMNS = {
    "impression": "search id",
    "query": "search or list",
    "list": "list named",
    "item": "item named",
    "item_variant": "variant of the item",
    "position": "item position",
    "offset": "results before",
    "action": "event action",
    "event_id": "id against repeats",
    "time": "time of event",
    "user": "signed-in id",
    "visitor": "anonymous user",
    "order": "order named",
    "line": "line of the order",
    "currency": "order currency",
    "value": "order.revenue",
    "converted": "order in USD",
}
#: The columns that an exposure event fills, and the action that it gets.
ARM, EXPERIMENT, EXPOSURE = "arm exposed", "experiment exposed", "experiment exposure"
#: A list takes the term of a search that came just before it, within so many seconds.
RESULTS_WITHIN = 60
_UUID = "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def as_action(text: str) -> str:
    """SQL for `text` in snake case, as an export's actions are given."""
    words = rf"regexp_replace({text}, '([a-z])([A-Z])', '\1_\2', 'g')"
    return rf"lower(regexp_replace({words}, '\W+', '_', 'g'))"


def experiment_of(arm: str) -> str:
    """SQL for the experiment of an arm whose name begins with it, as in rank-old."""
    return rf"regexp_replace({arm}, '[-_:/.=][^-_:/.=]*$', '')"


def _item_columns(table: Table, export: Export) -> list[str]:
    return [
        column
        for column, kind in table.columns.items()
        if kind.id == "list" and column.startswith(export.lists)
    ]


def _identity(fields: Fields, export: Export) -> dict[str, str]:
    user, device = fields.text(export.user), fields.text(export.visitor)
    if not export.distinct_id:
        return {"user": user, "visitor": device}
    distinct, earlier = (
        rf"regexp_replace({fields.text(field)}, '^\$device:', '')"
        for field in (export.distinct_id, export.earlier_id)
    )
    # A guest's id is the device's or, after a sign-out, a new UUID.
    is_known = f"{distinct} <> {device} AND NOT regexp_full_match({distinct}, '{_UUID}')"
    user = f"coalesce({user}, if({earlier} NOT NULL OR {is_known}, {distinct}, NULL))"
    visitor = f"coalesce({earlier}, if({user} NOT NULL, {device}, NULL), {distinct}, {device})"
    return {"user": user, "visitor": visitor}


def _of_events(workspace: Workspace, table: Table, export: Export) -> Table:
    """With the columns that are the same for all items of an event."""
    fields = Fields(workspace, table)
    action = fields.text(export.action)
    found = workspace.distinct(table, f"[{action}, {as_action(action)}]")

    def is_among(actions: Field) -> str:
        texts = [text for text, spelled in found if text and spelled in actions]
        return f"list_contains({literals(texts)}, {action})" if texts else "false"

    time = next(map(instant, fields.present(export.time)), "NULL::TIMESTAMP")
    if fields.present(export.in_batch):  # One microsecond for each puts them in order.
        place = f"coalesce(try_cast({fields.text(export.in_batch)} AS USMALLINT), 0)"
        time = f"{time} + to_microseconds({place})"
    arm = f"if({is_among(export.exposures)}, {fields.text(export.arm)}, NULL)"
    sql = {
        "action": f"if({is_among(export.exposures)}, '{EXPOSURE}', {action})",
        "event_id": fields.text(export.event_id),
        "time": time,
        "offset": f"nullif(try_cast({fields.text(export.offset)} AS UINTEGER), 0)",
        "order": fields.text(export.order),
        "currency": fields.text(export.currency),
        **_identity(fields, export),
    }
    columns = {COLUMNS[role]: cell for role, cell in sql.items()}
    columns[ARM] = arm
    columns[EXPERIMENT] = (
        fields.text(export.experiment) if export.experiment else experiment_of(arm)
    )
    columns["__search"] = fields.text(export.search)
    table = workspace.extended(table, columns)
    if is_among(export.searches) == "false":
        return table
    return _with_terms(workspace, table, is_among(export.searches), is_among(export.shows))


def _with_terms(workspace: Workspace, table: Table, is_search: str, is_list: str) -> Table:
    """The first list after a search is its results."""
    visitor, time = name(COLUMNS["visitor"]), name(COLUMNS["time"])
    terms = f"""SELECT __serial, lag(if({is_search}, __search, NULL)) OVER own AS __term
        FROM {table.view} WHERE ({is_search} OR {is_list}) AND {visitor} NOT NULL
        WINDOW own AS (PARTITION BY {visitor} ORDER BY {time}, {is_list}, __serial)
        QUALIFY epoch({time} - lag({time}) OVER own) <= {RESULTS_WITHIN}"""
    sql = f"""SELECT * EXCLUDE (__term) REPLACE (coalesce(__search, __term) AS __search)
        FROM {table.view} LEFT JOIN ({terms}) USING (__serial)"""
    return workspace.derive(table, sql)


def _unnested(workspace: Workspace, table: Table, columns: list[str]) -> Table:
    """With `__entry`, an item's number. An event without items keeps one row."""
    lists = [*map(name, columns)]
    count = f"greatest(1, {', '.join(f'len({sql})' for sql in lists) or 0})"
    entries = [f"unnest({sql}) AS {sql}" for sql in lists]
    cells = f"* REPLACE ({', '.join(entries)})" if lists else "*"
    numbers = f"unnest(range(1, {count} + 1)) AS __entry"
    return workspace.derive(table, f"SELECT {cells}, {numbers} FROM {table.view}")


def _line_value(fields: Fields, export: Export, ending: str = "") -> str:
    revenue, price, total, discount = (
        tuple(key + ending for key in field)
        for field in (export.revenue, export.price, export.total, export.discount)
    )
    if not fields.present(revenue + price + total):
        return "NULL::DOUBLE"
    order = "OVER (PARTITION BY __serial)"
    quantity = f"coalesce({fields.number(export.quantity)}, 1)"
    own = f"coalesce({fields.number(revenue)}, {fields.number(price)} * {quantity})"
    paid = f"coalesce({fields.least(total)}, sum({own}) {order} - abs({fields.number(discount)}))"
    return line_value(own, quantity, fields.number(total), paid, order)


def _brings_money(workspace: Workspace, table: Table, export: Export, given: Field) -> str:
    """SQL for whether an event is an order or a refund or, by its total, may be one."""
    action = name(COLUMNS["action"])
    named = {*map(snake, given), *export.orders}
    texts = [
        text
        for text in workspace.distinct(table, action)
        if snake(text) in named
        or REFUNDS.fullmatch(text.lower())
        or (not export.orders and PURCHASES.fullmatch(text.lower()))
    ]
    test = f"list_contains({literals(texts)}, {action})" if texts else "false"
    if not export.orders:
        test += f" OR {Fields(workspace, table).text(export.total)} NOT NULL"
    return f"coalesce({test}, false)"


def _of_items(fields: Fields, export: Export, list_ids: dict[str, str]) -> dict[str, str]:
    ids = tuple(export.parameters + usual for usual in sorted(NAMES["impression"][0]))
    item, list_name = fields.text(export.item), fields.text(export.list_name)
    id_by_name = "NULL"
    if list_ids:
        id_by_name = (
            f"{literals(list_ids.values())}[list_position({literals(list_ids)}, {list_name})]"
        )
    named_list = f"coalesce({fields.text(export.list_id)}, {id_by_name}, {list_name})"
    position = f"try_cast({fields.text(export.position)} AS UINTEGER)"
    counted = f"__entry + coalesce({name(COLUMNS['offset'])}, 0)"
    return {
        "impression": fields.text(export.impression or ids),
        "query": f"coalesce(__search, {named_list})",
        "list": named_list,
        "item": item,
        "item_variant": fields.text(export.item_variant),
        "position": f"CASE WHEN {item} NOT NULL THEN coalesce({position}, {counted}) END",
        "line": "__entry",
    }


def _list_ids(workspace: Workspace, table: Table, export: Export) -> dict[str, str]:
    """By name, the ids of the lists that some events name without their id."""
    fields = Fields(workspace, table)
    if not (fields.present(export.list_id) and fields.present(export.list_name)):
        return {}
    list_id, list_name = fields.text(export.list_id), fields.text(export.list_name)
    sql = f"""SELECT {list_name} AS named, min({list_id}) FROM {table.view} WHERE named NOT NULL
        GROUP BY 1 HAVING count({list_id}) BETWEEN 1 AND count(*) - 1"""
    return dict(workspace.connection.execute(sql).fetchall())


def by_item(workspace: Workspace, table: Table, export: Export, value_actions: Field) -> Table:
    """The table with a row for each item, and with the `COLUMNS`. It keeps its own columns too."""
    of_items = _item_columns(table, export)
    is_envelope = not export.shows
    unguessed = {
        column
        for column in table.columns
        if column in of_items
        or (is_envelope and not snake(column).startswith(export.parameters))
        or (is_envelope and ".$" in column)
    }
    events = _of_events(workspace, table, export)
    brings_money = _brings_money(workspace, events, export, value_actions)
    parts = []
    for has_money in (False, True):
        rows = workspace.derive(events, f"FROM {events.view} WHERE {brings_money} = {has_money}")
        rows = _unnested(workspace, rows, of_items)
        fields = Fields(workspace, rows)
        if not has_money:
            list_ids = _list_ids(workspace, rows, export)
        sql = _of_items(fields, export, list_ids)
        sql["value"] = _line_value(fields, export) if has_money else "NULL::DOUBLE"
        sql["converted"] = _line_value(fields, export, "_in_usd") if has_money else "NULL::DOUBLE"
        cells = ", ".join(f"{cell} AS {name(COLUMNS[role])}" for role, cell in sql.items())
        parts.append(f"SELECT * EXCLUDE (__search), {cells} FROM {rows.view}")
    # Many queries follow, and each would repeat all of that work.
    path = workspace.saved(" UNION ALL ".join(parts))
    table = replace(table, unguessed=frozenset(unguessed | {ARM, EXPERIMENT}))
    return workspace.derive(table, f"FROM {parquet([path])}")
