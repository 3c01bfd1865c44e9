"""The rows of orders and refunds, among events or in a plain table of their own."""

import re
from dataclasses import replace

from replay.column_names import IN_ORDER_TABLES, OF_AN_ORDER, last_part
from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.roles.fields import Field, Fields, line_value
from replay.ingest.roles.finding import (
    Mapped,
    Roles,
    ending_in,
    find_column,
    find_role,
    find_roles,
    missing_role,
)
from replay.ingest.roles.shapes import Rows, one_click_to_a_row, with_rest
from replay.ingest.workspace import Table, refusal
from replay.naming import snake
from replay.notices import listed
from replay.store.manifest import REVENUE
from replay.system.database import literal, name

_MONEY = re.compile(r"(?!.*_(usd|eur|gbp|jpy)$).*(revenue|amount|sales|gmv|value|price|total).*")
_STATES = ("status", "state", "order_status", "order_state", "payment_status", "financial_status")
#: The names of columns that hold a whole order's value, which may be repeated on each of its lines.
_TOTALS = re.compile(r".*((order|transaction)_(value|amount|revenue)|total).*")
#: In a table of orders: the names of a line's own amount, and those of its order's.
_OF_A_LINE: Field = (
    *("line_total", "line_amount", "line_revenue", "item_revenue"),
    *("revenue", "amount", "value", "sales", "gmv"),
)
_OF_THE_ORDER: Field = (
    *("subtotal", "subtotal_price", "order_value", "order_amount", "order_total"),
    *("total", "total_price", "total_amount", "grand_total"),
)
AMOUNTS: Field = (*_OF_A_LINE, *_OF_THE_ORDER, *OF_AN_ORDER["price"][0])
_PRICED = f"priced.{REVENUE}"
#: The states of a row that takes back its item, and of one that takes back its whole order.
CANCELLED_ITEM, CANCELLED_ORDER = "cancelled item", "cancelled order"


def is_money(metric: str) -> bool:
    """Whether it may be in the currency of its row."""
    return bool(_MONEY.fullmatch(metric))


def _state(table: Table, by_kind: str) -> str:
    columns = [Column(table, c) for c in table.columns if last_part(c) in _STATES]
    said = f"lower(concat_ws(' ', {', '.join([*(column.text for column in columns), 'NULL'])}))"
    return f"""CASE WHEN {by_kind} NOT NULL THEN {by_kind}
        WHEN regexp_matches({said}, 'cancel|void') THEN '{CANCELLED_ITEM}'
        WHEN regexp_matches({said}, 'fail|declin|reject') THEN 'failed'
        WHEN regexp_matches({said}, 'refund|return') AND NOT contains({said}, 'partial')
            THEN 'refunded' END"""


def with_priced_lines(table: Table, mapped: Mapped, test: str) -> tuple[Table, dict[str, str]]:
    """With price times quantity in the rows that pass `test`; and that column by its metric."""
    price, quantity = (find_role(table, role, mapped) for role in ("price", "quantity"))
    if price is None or table.columns[price].id == "list":
        return table, {}
    times = f"coalesce({Column(table, quantity).number()}, 1)" if quantity else "1"
    amount = f"if({test}, {Column(table, price).number()} * {times}, NULL)"
    return table.extended({_PRICED: amount}), {REVENUE: _PRICED}


def _share_of_repeated_total(roles: Roles, column: str) -> str:
    """SQL that divides a total, where each line of its order repeats it."""
    key, line = roles.columns["order"], roles.columns.get("item") or roles.columns["position"]
    order = f"OVER (PARTITION BY {name(key)}, __state)"
    is_repeated = f"min({name(column)}) {order} = max({name(column)}) {order}"
    return f" / if({name(key)} NOT NULL AND {is_repeated}, count(DISTINCT {name(line)}) {order}, 1)"


def order_rows(
    table: Table,
    roles: Roles,
    bringers: dict[str, str],
    state_by_kind: str = "NULL",
    is_by_line: bool = False,
) -> Rows:
    """`bringers` has, by metric, SQL for whether a row brings a value of it. Unless the values are
    known to be `by_line`, a column's name may say that it holds totals."""
    marks = {f"__brings{n}": test for n, test in enumerate(bringers.values())}
    state = {"__state": _state(table, state_by_kind)}
    table = table.where(" OR ".join(bringers.values()))
    table = table.extended(marks | state)
    own = Roles(roles.columns, {metric: roles.values[metric] for metric in bringers})
    has_lines = bool({"item", "position"} & roles.columns.keys())
    if has_lines:
        rows = one_click_to_a_row(table, own, [*marks, *state])
    else:
        rows = with_rest(table, own, is_stored=True)
    adjusted = {}
    for mark, (metric, column) in zip(marks, own.values.items(), strict=True):
        value = rows.adjusted.get(metric, "{}")
        may_be_total = has_lines and not is_by_line and _TOTALS.fullmatch(snake(column))
        if may_be_total and "order" in roles.columns and not rows.adjusted:
            value += _share_of_repeated_total(roles, column)
        adjusted[metric] = f"if({mark}, {value}, 0)"
    return replace(rows, adjusted=adjusted, state="__state")


def _named_for_orders(table: Table, mapped: Mapped) -> Mapped:
    """The user's `orders.ROLE=`, then those of the log's roles that fit, then the usual names."""
    own = mapped.only_for("orders")
    shared = [pair for pair in mapped.pairs if pair[1] and find_column(table, pair[1])]
    named = Mapped((*own, *shared))
    for role, names in IN_ORDER_TABLES.items():
        # A plain `id` is the order's or the line's, and serves either way.
        if not named.columns(role) and (found := ending_in(table, names)):
            named = Mapped((*named.pairs, (role, min(found, key=len))))
    return named


def _roles_of_table(table: Table, mapped: Mapped) -> Roles:
    named = _named_for_orders(table, mapped)
    wanted = ("order", "user", "visitor", "impression", "time", "item", "line", "currency")
    roles = find_roles(table, (*wanted, "converted", "price", "quantity"), named)
    values = roles.values if named.columns("value") else {}
    return replace(roles, values=values).moving("time", to="click_time")


def _line_amount(table: Table, roles: Roles) -> tuple[str, list[str]]:
    """SQL for what a line is worth, and the columns that it comes from."""
    fields = Fields(table)
    price, quantity = (
        (snake(roles.columns[role]),) if role in roles.columns else ()
        for role in ("price", "quantity")
    )
    amount, total = _OF_A_LINE, _OF_THE_ORDER
    if roles.values:
        amount, price, total = (snake(next(iter(roles.values.values()))),), (), ()
        if _TOTALS.fullmatch(amount[0]) and amount[0] not in _OF_A_LINE:
            amount, total = (), amount
    used = [column.name for column in fields.present(amount + price + total)]
    if not used:
        raise ReplayError(
            f"{table.label} has no column for what an order is worth. Its columns are "
            f"{table.listed_columns}. Name it with --map orders.value=COLUMN, or the price of "
            "one unit with --map orders.price=COLUMN."
        )
    units = f"coalesce({fields.number(quantity)}, 1)"
    own = f"coalesce({fields.number(amount)}, {fields.number(price)} * {units})"
    if not fields.present(total) or "order" not in roles.columns:
        return f"coalesce({own}, {fields.number(total)})", used
    keys = [name(roles.columns[role]) for role in ("order", "click_time") if role in roles.columns]
    order = f"OVER (PARTITION BY {', '.join(keys)})"
    # A total that differs among an order's lines is each line's own.
    stated = fields.number(total)
    is_shared = f"min({stated}) {order} = max({stated}) {order} AND {keys[0]} NOT NULL"
    paid = f"max({fields.least(total)}) {order}"
    shared = line_value(own, units, f"max({stated}) {order}", paid, order)
    return f"if({is_shared}, {shared}, coalesce({stated}, {own}))", used


def of_table(table: Table, mapped: Mapped) -> Rows:
    """`--orders`: every row is a line of an order, or a whole one."""
    roles = _roles_of_table(table, mapped)
    if not {"user", "visitor", "impression"} & roles.columns.keys():
        raise missing_role(table, "orders.user")
    if not {"click_time", "impression"} & roles.columns.keys():
        raise missing_role(table, "orders.time")
    amount, used = _line_amount(table, roles)
    # A spreadsheet's row of sums has nothing but its amounts, and perhaps a label.
    about = [c for role, c in roles.columns.items() if role in ("user", "click_time", "item")]
    if len(about) > 1:
        is_sum = " AND ".join(Column(table, column).is_blank for column in about)
        cause = literal("the row has no buyer, time or item. If it holds totals, delete it.")
        amount = f"CASE WHEN {is_sum} THEN {refusal(used[0], cause)} ELSE {amount} END"
    described = Roles({r.removeprefix("click_"): c for r, c in roles.columns.items()})
    table.workspace.described.append(
        f"{described.describe(table)} {REVENUE} comes from {listed(used)}."
    )
    columns = roles.without("price", "quantity").columns
    table = table.extended({_PRICED: amount})
    return order_rows(table, Roles(columns, {REVENUE: _PRICED}), {REVENUE: "true"})
