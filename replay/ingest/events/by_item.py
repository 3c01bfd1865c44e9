"""One form for all event exports: a row for each item of each event, and a column by role."""

import re
from dataclasses import replace

from replay.column_names import ITEM_LISTS, NAMES, OF_AN_ORDER, is_value, last_part
from replay.ingest.formats.times import instant
from replay.ingest.roles.fields import Field, Fields, line_value
from replay.ingest.roles.finding import Mapped, find_column
from replay.ingest.vendors.base import IS_OF_AN_ORDER, KIND, Event, Preset, Vendor
from replay.ingest.workspace import Table
from replay.naming import snake
from replay.system.database import literal, literals, name, parquet

#: What `by_item` calls the column of each role.
COLUMNS = {
    "impression": "search id",
    "query": "search or list",
    "list": "list named",
    "item": "item named",
    "item_variant": "variant of the item",
    "position": "item position",
    "offset": "results before",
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
#: The usual names of a shop's own properties, in the order in which they count.
_ITEM = (*sorted(NAMES["item"][0] - ITEM_LISTS - {"sku"}), "id", "sku")
_HOLDERS = ITEM_LISTS | {"line_items"}
_REVENUE = ("revenue", "amount", "value")
_TOTAL = ("subtotal", "order_value", "order_total", "total")
#: A list takes the term of a search that came just before it, within so many seconds.
RESULTS_WITHIN = 60
_UUID = "[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"


def _own_columns(table: Table, vendor: Vendor) -> list[str]:
    """The shop's own parameters. One whose name starts with $ is the vendor's."""
    return [c for c in table.columns if snake(c).startswith(vendor.parameters) and ".$" not in c]


def _with_carts_on_orders(table: Table, vendor: Vendor) -> tuple[Table, set[str]]:
    """Orders without a usual list of items may have a list of products under any name, such as
    `cart`. On other events, that list is not what they are about."""
    lists = [c for c in _own_columns(table, vendor) if table.columns[c].id == "list" and "." in c]
    usual = [c for c in lists if snake(c.split(".")[1]) in _HOLDERS]
    carts = [c for c in lists if c not in usual and c.count(".") > 1 and last_part(c) in _ITEM]
    orders = table.where(IS_OF_AN_ORDER) if carts else None
    if (
        not orders
        or orders.filled(usual)
        or len({c.split(".")[1] for c in orders.filled(carts)}) != 1
    ):
        return table, set()
    holder = orders.filled(carts)[0].split(".")[1]
    for column in (column for column in lists if column.split(".")[1] == holder):
        table = table.replaced(column, f"if({IS_OF_AN_ORDER}, {name(column)}, NULL)")
    return table, {holder}


def _with_usual_names(vendor: Vendor, table: Table, mapped: Mapped, carts: set[str]) -> Vendor:
    """With the shop's own properties as further fields."""
    own = _own_columns(table, vendor)
    items = [c for given in mapped.columns("item") if (c := find_column(table, given))]
    holders = {c.split(".")[1] for c in own if table.columns[c].id == "list" and "." in c}
    holders = {holder for holder in holders if snake(holder) in _HOLDERS} | carts
    holders |= {c.split(".")[1] for c in items if c in own and table.columns[c].id == "list"}
    of_items = [column for column in own if {*column.split(".")[1:2]} & holders]
    of_event = [column for column in own if column not in of_items]

    def named(columns: list[str], *names: str) -> Field:
        return tuple(snake(c) for usual in names for c in columns if last_part(c) == usual)

    bare_lists = tuple(snake(column) for column in of_items if column.count(".") == 1)
    single = [column for column in of_event if last_part(column) != "id"]
    listed, both = named(of_items, *_ITEM) + bare_lists, of_items + of_event
    return replace(
        vendor,
        lists=tuple(of_items),
        item=(*map(snake, items), *listed, *named(single, *_ITEM), *vendor.item),
        search=named(of_event, *sorted(NAMES["query"][0]), *sorted(NAMES["query"][1])),
        list_id=named(of_event, "list_id", "item_list_id"),
        list_name=named(of_event, "list_name", "item_list_name"),
        category=named(of_event, "category"),
        sku=named(both, "sku"),
        position=named(both, *sorted(NAMES["position"][0])),
        offset=named(of_event, "offset"),
        item_variant=named(of_items, "variant", "item_variant"),
        order=named(of_event, *sorted(OF_AN_ORDER["order"][0])),
        currency=named(of_event, "currency") + vendor.currency,
        revenue=named(of_items, *_REVENUE),
        price=named(both, "price", "unit_price") + vendor.price,
        quantity=named(both, "quantity") + vendor.quantity,
        total=named(of_event, *_REVENUE, *_TOTAL) + vendor.total,
        discount=named(of_event, "discount"),
    )


def _identity(fields: Fields, vendor: Vendor) -> dict[str, str]:
    user, device = fields.text(vendor.user), fields.text(vendor.visitor)
    if not vendor.distinct_id:
        return {"user": user, "visitor": f"coalesce({fields.text(vendor.earlier_id)}, {device})"}
    prefix = literal("^" + re.escape(vendor.guest_prefix))
    distinct, earlier, later = (
        f"regexp_replace({text}, {prefix}, '')"
        for text in (
            fields.text(vendor.distinct_id),
            fields.text(vendor.earlier_id),
            f"if({KIND} = '{Event.MERGE}', {fields.text(vendor.later_id, entry=-1)}, NULL)",
        )
    )
    # A guest's id is the device's or, after a sign-out, a new UUID.
    is_known = f"{distinct} <> {device} AND NOT regexp_full_match({distinct}, '{_UUID}')"
    user = f"coalesce({user}, if({earlier} NOT NULL OR {is_known}, {distinct}, NULL))"
    visitor = f"coalesce({earlier}, if({user} NOT NULL, {device}, NULL), {distinct}, {device})"
    # A merge may name its two ids in either order.
    other = f"coalesce({earlier}, {distinct})"
    is_turned = (
        f"regexp_full_match({later}, '{_UUID}') AND NOT regexp_full_match({other}, '{_UUID}')"
    )
    return {
        "user": f"if({later} IS NULL, {user}, if({is_turned}, {other}, {later}))",
        "visitor": f"if({later} IS NULL, {visitor}, if({is_turned}, {later}, {other}))",
    }


def _of_events(table: Table, vendor: Vendor) -> Table:
    """With the columns that are the same for all items of an event."""
    fields = Fields(table)
    time = next(map(instant, fields.present(vendor.time)), "NULL::TIMESTAMP")
    if fields.present(vendor.in_batch):  # One microsecond for each puts them in order.
        place = f"coalesce(try_cast({fields.text(vendor.in_batch)} AS USMALLINT), 0)"
        time = f"{time} + to_microseconds({place})"
    sql = {
        "event_id": fields.text(vendor.event_id),
        "time": time,
        "offset": f"nullif(try_cast({fields.text(vendor.offset)} AS UINTEGER), 0)",
        "order": fields.text(vendor.order),
        "currency": fields.text(vendor.currency),
        **_identity(fields, vendor),
    }
    columns = {COLUMNS[role]: cell for role, cell in sql.items()}
    table = table.extended(columns | {"__search": fields.text(vendor.search)})
    if not table.has(f"{KIND} = '{Event.SEARCH}'"):
        return table
    return _with_terms(table, f"{KIND} = '{Event.SEARCH}'", f"{KIND} = '{Event.IMPRESSION}'")


def _with_terms(table: Table, is_search: str, is_list: str) -> Table:
    """The first list after a search is its results."""
    visitor, time = name(COLUMNS["visitor"]), name(COLUMNS["time"])
    terms = f"""SELECT __serial, lag(if({is_search}, __search, NULL)) OVER own AS __term
        FROM {table.view} WHERE ({is_search} OR {is_list}) AND {visitor} NOT NULL
        WINDOW own AS (PARTITION BY {visitor} ORDER BY {time}, {is_list}, __serial)
        QUALIFY epoch({time} - lag({time}) OVER own) <= {RESULTS_WITHIN}"""
    sql = f"""SELECT * EXCLUDE (__term) REPLACE (coalesce(__search, __term) AS __search)
        FROM {table.view} LEFT JOIN ({terms}) USING (__serial)"""
    return table.derive(sql)


def _unnested(table: Table, columns: list[str]) -> Table:
    """With `__entry`, an item's number. An event without items keeps one row."""
    lists = [*map(name, columns)]
    count = f"greatest(1, {', '.join(f'len({sql})' for sql in lists) or 0})"
    entries = [f"unnest({sql}) AS {sql}" for sql in lists]
    cells = f"* REPLACE ({', '.join(entries)})" if lists else "*"
    numbers = f"unnest(range(1, {count} + 1)) AS __entry"
    return table.derive(f"SELECT {cells}, {numbers} FROM {table.view}")


def _line_value(fields: Fields, vendor: Vendor, ending: str = "") -> str:
    revenue, price, total, discount = (
        tuple(key + ending for key in field)
        for field in (vendor.revenue, vendor.price, vendor.total, vendor.discount)
    )
    if not fields.present(revenue + price + total):
        return "NULL::DOUBLE"
    order = "OVER (PARTITION BY __serial)"
    quantity = f"coalesce({fields.number(vendor.quantity)}, 1)"
    own = f"coalesce({fields.number(revenue)}, {fields.number(price)} * {quantity})"
    paid = f"coalesce({fields.least(total)}, sum({own}) {order} - abs({fields.number(discount)}))"
    return line_value(own, quantity, fields.number(total), paid, order)


def _of_items(fields: Fields, vendor: Vendor, list_ids: dict[str, str]) -> dict[str, str]:
    # A page's id is none: a click may be sent from the next page.
    ids = tuple(vendor.parameters + n for n in sorted(NAMES["impression"][0] - {"pageview_id"}))
    item, list_name = fields.text(vendor.item), fields.text(vendor.list_name)
    id_by_name = "NULL"
    if list_ids:
        id_by_name = (
            f"{literals(list_ids.values())}[list_position({literals(list_ids)}, {list_name})]"
        )
    named_list = f"coalesce({fields.text(vendor.list_id)}, {id_by_name}, {list_name})"
    position = f"try_cast({fields.text(vendor.position)} AS UINTEGER)"
    counted = f"__entry + coalesce({name(COLUMNS['offset'])}, 0)"
    return {
        "impression": fields.text(vendor.impression or ids),
        "query": f"coalesce(__search, {named_list}, {fields.text(vendor.category)})",
        "list": named_list,
        "item": item,
        "item_variant": fields.text(vendor.item_variant),
        "position": f"CASE WHEN {item} NOT NULL THEN coalesce({position}, {counted}) END",
        "line": "__entry",
    }


def _list_ids(table: Table, vendor: Vendor) -> dict[str, str]:
    """By name, the ids of the lists that some events name without their id."""
    fields = Fields(table)
    if not (fields.present(vendor.list_id) and fields.present(vendor.list_name)):
        return {}
    list_id, list_name = fields.text(vendor.list_id), fields.text(vendor.list_name)
    sql = f"""SELECT {list_name} AS named, min({list_id}) FROM {table.view} WHERE named NOT NULL
        GROUP BY 1 HAVING count({list_id}) BETWEEN 1 AND count(*) - 1"""
    return dict(table.db.rows(sql))


def _with_ids_for_skus(table: Table) -> Table:
    """An event that has only an item's SKU gets the id that other events give beside that SKU."""
    item = name(COLUMNS["item"])
    ids = f"""SELECT __sku, min({item}) AS __id FROM {table.view} WHERE __sku <> {item}
        GROUP BY 1 HAVING min({item}) = max({item})"""
    named = f"if({item} = __sku, coalesce(__id, {item}), {item}) AS {item}"
    return table.derive(
        f"""SELECT * EXCLUDE (__sku, __id) REPLACE ({named})
        FROM {table.view} LEFT JOIN {table.db.table(ids)} USING (__sku)"""
    )


def by_item(table: Table, vendor: Vendor, mapped: Mapped) -> Preset:
    """The table with a row for each item, and with the `COLUMNS`."""
    own = _own_columns(table, vendor)
    if vendor.has_free_names:
        table, carts = _with_carts_on_orders(table, vendor)
        vendor = _with_usual_names(vendor, table, mapped, carts)
    has_skus = bool(Fields(table).present(vendor.sku))
    of_items = [
        c for c, kind in table.columns.items() if kind.id == "list" and c.startswith(vendor.lists)
    ]
    unguessed = {
        c for c in table.columns if c in of_items or (vendor.has_free_names and c not in own)
    }
    # An item's fields have given what they can. Many queries follow, and each would carry them.
    unused = [name(c) for c in of_items if not {snake(c), last_part(c)} & table.reading.mentioned]
    events, parts = _of_events(table, vendor), []
    brings_money = f"coalesce({IS_OF_AN_ORDER}, false)"
    for has_money in (False, True):
        rows = events.where(f"{brings_money} = {has_money}")
        rows = _unnested(rows, of_items)
        fields = Fields(rows)
        if not has_money:
            list_ids = _list_ids(rows, vendor)
        sql = _of_items(fields, vendor, list_ids)
        sql["value"] = _line_value(fields, vendor) if has_money else "NULL::DOUBLE"
        sql["converted"] = _line_value(fields, vendor, "_in_usd") if has_money else "NULL::DOUBLE"
        cells = ", ".join(f"{cell} AS {name(COLUMNS[role])}" for role, cell in sql.items())
        cells += f", {fields.text(vendor.sku)} AS __sku" * has_skus
        parts.append(
            f"SELECT * EXCLUDE ({', '.join(['__search', *unused])}), {cells} FROM {rows.view}"
        )
    path = table.workspace.saved(" UNION ALL ".join(parts))
    table = replace(table, unguessed=frozenset(unguessed)).derive(f"FROM {parquet([path])}")
    table = _with_ids_for_skus(table) if has_skus else table
    # A shop may log a value of its own on its clicks, such as the time spent.
    values = [c for c in own if is_value(last_part(c)) and snake(c) not in vendor.total]
    values = [c for c in values if vendor.has_free_names and c not in unguessed]
    return Preset(table, COLUMNS, is_by_item=True, values=tuple(values))
