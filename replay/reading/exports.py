"""Shop event exports whose events hold a list of items: where each keeps its fields.

`by_item` gives them all one form, with a row for each item of each event.
"""

from dataclasses import dataclass

from replay.reading.cells import Column
from replay.reading.names import NAMES, snake
from replay.reading.workspace import Table, Workspace
from replay.system.database import literal, name, parquet

#: The columns that may hold a field, in snake case. The first that is filled counts.
Field = tuple[str, ...]


@dataclass(frozen=True)
class Export:
    #: Columns by which it is known.
    known_by: Field
    #: The starts of the names of the columns that have an entry for each item.
    lists: Field
    action: Field
    item: Field
    time: Field
    visitor: Field
    user: Field = ("user_id",)
    #: The start of the names of an event's own parameters, among which a search's id may be.
    parameters: str = ""
    impression: Field = ()
    search: Field = ()
    list_id: Field = ()
    list_name: Field = ()
    position: Field = ()
    ranker: Field = ()
    order: Field = ()
    currency: Field = ()
    #: An order's line is worth its `revenue`, else `price` times `quantity`, else a share of the
    #: `total`. With "_in_usd" after its name, each of these is in one currency for all orders.
    revenue: Field = ()
    price: Field = ()
    quantity: Field = ()
    total: Field = ()
    #: Its actions, in snake case.
    shows: Field = ()
    clicks: Field = ()
    orders: Field = ()


GA4 = Export(
    known_by=("event_name", "user_pseudo_id", "event_timestamp"),
    lists=("items.",),
    action=("event_name",),
    item=("items_item_id",),
    time=("event_timestamp",),
    visitor=("user_pseudo_id",),
    parameters="event_params_",
    search=("event_params_search_term",),
    list_id=("items_item_list_id", "event_params_item_list_id"),
    list_name=("items_item_list_name", "event_params_item_list_name"),
    position=("items_item_list_index",),
    order=("ecommerce_transaction_id", "event_params_transaction_id"),
    currency=("event_params_currency",),
    revenue=("items_item_revenue",),
    price=("items_price",),
    quantity=("items_quantity",),
    total=("ecommerce_purchase_revenue", "event_params_value", "event_value"),
    shows=("view_item_list",),
    clicks=("select_item",),
    orders=("purchase",),
)
SEGMENT = Export(
    known_by=("type", "event", "anonymous_id"),
    lists=("properties.products.",),
    action=("event", "type"),
    item=(
        *("properties_products_product_id", "properties_product_id"),
        *("properties_products_sku", "properties_sku"),
    ),
    time=("timestamp", "original_timestamp", "sent_at"),
    visitor=("anonymous_id",),
    parameters="properties_",
    search=("properties_query",),
    list_id=("properties_list_id",),
    position=("properties_products_position", "properties_position"),
    order=("properties_order_id",),
    currency=("properties_currency",),
    price=("properties_products_price",),
    quantity=("properties_products_quantity",),
    total=("properties_revenue", "properties_subtotal", "properties_total"),
    shows=("product_list_viewed", "product_list_filtered"),
    clicks=("product_clicked",),
    orders=("order_completed",),
)
ALGOLIA = Export(
    known_by=("event_type", "user_token", "object_ids"),
    lists=("objectIDs", "objectData.", "positions"),
    action=("event_subtype", "event_type"),
    item=("object_ids",),
    time=("timestamp",),
    visitor=("user_token",),
    user=("authenticated_user_token",),
    impression=("object_data_query_id", "query_id"),
    position=("positions",),
    currency=("currency",),
    price=("object_data_price",),
    quantity=("object_data_quantity",),
    total=("value",),
    shows=("view",),
    clicks=("click",),
    orders=("purchase",),
)
GOOGLE_RETAIL = Export(
    known_by=("event_type", "visitor_id", "product_details_product_id"),
    lists=("productDetails.", "product_details."),
    action=("event_type",),
    item=("product_details_product_id",),
    time=("event_time",),
    visitor=("visitor_id",),
    user=("user_info_user_id",),
    impression=("attribution_token",),
    search=("search_query",),
    ranker=("experiment_ids",),
    order=("purchase_transaction_id",),
    currency=("purchase_transaction_currency_code",),
    price=("product_details_product_price_info_price",),
    quantity=("product_details_quantity",),
    total=("purchase_transaction_revenue",),
    shows=("search", "category_page_view"),
    clicks=("detail_page_view",),
    orders=("purchase_complete",),
)
EXPORTS = (GA4, SEGMENT, ALGOLIA, GOOGLE_RETAIL)
#: What `by_item` calls the column of each role.
COLUMNS = {
    "impression": "search id",
    "query": "search or list",
    "list": "list named",
    "item": "item named",
    "position": "item position",
    "action": "event action",
    "time": "time of event",
    "user": "signed-in id",
    "visitor": "anonymous user",
    "ranker": "arm named",
    "order": "order named",
    "currency": "order currency",
    "value": "order.revenue",
    "converted": "order in USD",
}


def export_of(table: Table) -> Export | None:
    """A day without any list has no items, so GA4 and Segment are known without them."""
    columns = {snake(column) for column in table.columns}
    for export in EXPORTS:
        is_flat = not columns & {*export.item} and columns & NAMES["item"][0] - {"items"}
        if columns >= {*export.known_by} and not is_flat:
            return export
    return None


def _unnested(workspace: Workspace, table: Table, export: Export) -> Table:
    """With `__entry` and `__entries`, an item's number and their count. An event without items
    keeps one row."""
    lists = [
        name(column)
        for column, kind in table.columns.items()
        if kind.id == "list" and column.startswith(export.lists)
    ]
    entries = f"greatest(1, {', '.join(f'len({sql})' for sql in lists) or 0})"
    cells = (
        f"* REPLACE ({', '.join(f'{sql}[__entry] AS {sql}' for sql in lists)})" if lists else "*"
    )
    numbered = f"SELECT *, unnest(range(1, {entries} + 1)) AS __entry FROM {table.view}"
    return workspace.derive(table, f"SELECT {cells} FROM ({numbered})")


class _Fields:
    """SQL for an export's fields, over its unnested table."""

    def __init__(self, workspace: Workspace, table: Table) -> None:
        self._columns = {snake(c): Column(workspace, table, c) for c in reversed(table.columns)}

    def present(self, field: Field) -> list[Column]:
        return [self._columns[key] for key in field if key in self._columns]

    def text(self, field: Field) -> str:
        texts = (f"{c.sql}[1]::VARCHAR" if c.is_list else c.text for c in self.present(field))
        filled = [f"nullif(nullif({text}, ''), '(not set)')" for text in texts]
        return f"coalesce({', '.join([*filled, 'NULL::VARCHAR'])})"

    def number(self, field: Field) -> str:
        numbers = [column.number() for column in self.present(field)]
        return f"coalesce({', '.join([*numbers, 'NULL::DOUBLE'])})"

    def line_value(self, export: Export, ending: str = "") -> str:
        revenue, price, total = (
            self.number(tuple(key + ending for key in field))
            for field in (export.revenue, export.price, export.total)
        )
        quantity = f"coalesce({self.number(export.quantity)}, 1)"
        share = f"{quantity} / sum({quantity}) OVER (PARTITION BY __serial)"
        return f"coalesce({revenue}, {price} * {quantity}, {total} * {share})"


def as_action(text: str) -> str:
    """SQL for `text` in snake case, as an export's actions are given."""
    words = rf"regexp_replace({text}, '([a-z])([A-Z])', '\1_\2', 'g')"
    return rf"lower(regexp_replace({words}, '\W+', '_', 'g'))"


def by_item(workspace: Workspace, table: Table, export: Export, value_actions: Field) -> Table:
    """The table with a row for each item, and with the `COLUMNS`. It keeps its own columns too."""
    table = _unnested(workspace, table, export)
    fields = _Fields(workspace, table)
    ids = tuple(export.parameters + usual for usual in sorted(NAMES["impression"][0]))
    action, item, list_id, list_name = (
        fields.text(field)
        for field in (export.action, export.item, export.list_id, export.list_name)
    )
    # A click may give only the name of a list that was shown with its id too.
    id_by_name = f"if({list_name} IS NULL, NULL, min({list_id}) OVER (PARTITION BY {list_name}))"
    named_list = f"coalesce({list_id}, {id_by_name}, {list_name})" if export.list_name else list_id
    orders = ", ".join(f"'{snake(one)}'" for one in value_actions or export.orders)
    is_order = f"{as_action(action)} IN ({orders})"
    position = f"try_cast({fields.text(export.position)} AS UINTEGER)"
    sql = {
        "impression": fields.text(export.impression or ids),
        "query": f"coalesce({fields.text(export.search)}, {named_list})",
        "list": named_list,
        "item": item,
        "position": f"CASE WHEN {item} NOT NULL THEN coalesce({position}, __entry) END",
        "action": action,
        "time": next((column.sql for column in fields.present(export.time)), "NULL::TIMESTAMP"),
        **{role: fields.text(getattr(export, role)) for role in ("user", "visitor", "ranker")},
        **{role: fields.text(getattr(export, role)) for role in ("order", "currency")},
        "value": f"CASE WHEN {is_order} THEN {fields.line_value(export)} END",
        "converted": f"CASE WHEN {is_order} THEN {fields.line_value(export, '_in_usd')} END",
    }
    cells = ", ".join(f"{sql[role]} AS {name(column)}" for role, column in COLUMNS.items())
    # Many queries follow, and each would repeat the windows.
    path = workspace.scratch_file()
    workspace.connection.execute(
        f"COPY (SELECT *, {cells} FROM {table.view}) TO {literal(str(path))}"
    )
    return workspace.derive(table, f"FROM {parquet([path])}")
