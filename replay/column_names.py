"""The column names that real logs use for each role."""

import re

from replay.naming import snake


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _with_ids(nouns: str) -> frozenset[str]:
    return frozenset(noun + end for noun in nouns.split() for end in ("", "_id", "id"))


_THINGS = "item doc document article product video content news listing result object"
_VAGUE_ITEMS = _words("url content news result object")
_VAGUE_LISTS = _words("ranking slate serp shown hits urls")
#: Names for the items of a whole ranking.
ITEM_LISTS = (
    _VAGUE_LISTS
    | _words("hit_ids ranked_items shown_items item_list")
    | _words("query_response_hit_ids query_response_object_ids query_response_objects_ids")
    | {noun + end for noun in _THINGS.split() for end in ("s", "_ids", "s_id")}
)

#: For each role, its usual names, and then names that count only if none of those is there.
NAMES: dict[str, tuple[frozenset[str], frozenset[str]]] = {
    "impression": (
        _with_ids("impression imp") | _words("request_id serp_id search_id slate_id pageview_id"),
        _with_ids("session") | _words("request search page_view_id list_id"),
    ),
    "query": (
        _with_ids("query") | _words("qid user_query query_text search_query search_term"),
        _with_ids("topic") | _words("q keyword keywords"),
    ),
    "position": (_words("position pos rank slot positions ranks"), _words("ordinal")),
    "item": (
        (_with_ids(_THINGS) | ITEM_LISTS | _words("sku")) - _VAGUE_LISTS - _VAGUE_ITEMS,
        _VAGUE_LISTS | _VAGUE_ITEMS,
    ),
    "clicked": (
        _words(
            "clicked click clicks is_click is_clicked was_clicked click_flag click_flags "
            "click_count num_clicks n_clicks"
        ),
        frozenset(),
    ),
    "clicked_items": (
        frozenset(
            f"{verb}_{noun}{end}"
            for verb in ("clicked", "click", "clicks")
            for noun in _THINGS.split()
            for end in ("", "s", "_id", "_ids")
        )
        | _words("clicked_id clicked_ids click_ids clicks_id"),
        frozenset(),
    ),
    "clicked_positions": (
        _words("clicked_positions click_positions clicked_ranks click_ranks"),
        frozenset(),
    ),
    "bot": (_words("is_bot bot is_robot is_crawler"), frozenset()),
    "time": (
        _words("time timestamp ts datetime date_time event_time time_ms timestamp_ms shown_at"),
        _words("date day created_at"),
    ),
    "click_time": (
        _words("click_time click_times clicks_time clicked_at click_ts")
        | _words("click_timestamp click_timestamps clicks_timestamp"),
        frozenset(),
    ),
    "action": (
        _words("action_name action event_type event_name"),
        _words("event"),
    ),
}
#: For roles that only `--map` or a preset can give, since their names often mean something else.
_ONLY_BY_NAME = (frozenset[str](), frozenset[str]())

#: Roles that label a whole impression. A log that leaves one in doubt is imported without it.
LABELS: dict[str, tuple[frozenset[str], ...]] = {
    "ranker": (
        _with_ids("ranker") | _words("ranker_name"),
        _with_ids("variant arm bucket treatment")
        | _words("variant_name ab_group ab_variant experiment_group experiment_variant test_group")
        | _words("ab_test_variant_id"),
    ),
    "user": (_with_ids("user") | _words("uid"), frozenset()),
    # The anonymous id, by which a guest is known. The store keeps it as the `user`.
    "visitor": (
        _with_ids("client visitor") | _words("user_pseudo_id"),
        _words("anonymous_id user_token cookie_id"),
        _words("device_id browser_id guest_id"),
        _words("distinct_id"),
    ),
    "segment": _ONLY_BY_NAME,
    "trial": _ONLY_BY_NAME,
    "lists": _ONLY_BY_NAME,
    "split": _ONLY_BY_NAME,
    "explored": _ONLY_BY_NAME,
    "control": _ONLY_BY_NAME,
    "trial_method": _ONLY_BY_NAME,
}
#: Further roles of one item shown.
OF_AN_ITEM = {"team": _ONLY_BY_NAME, "list": _ONLY_BY_NAME, "item_variant": _ONLY_BY_NAME}
#: Of one event: its id against repeats, how many results stood on the pages before its own, and
#: the name of an experiment that goes by an id.
OF_AN_EVENT = {"event_id": _ONLY_BY_NAME, "offset": _ONLY_BY_NAME, "trial_name": _ONLY_BY_NAME}
#: Those of an order: its id, its currency, and its value in one currency for all orders.
OF_AN_ORDER = {
    "order": (_words("order_id transaction_id order_number purchase_id"), frozenset[str]()),
    "currency": (_words("currency currency_code"), frozenset[str]()),
    "converted": (
        _words("revenue_in_usd value_in_usd amount_in_usd"),
        frozenset[str](),
    ),
    # What tells apart an order's lines of one item.
    "line": (
        _words("line_id line_item_id line_number order_line_id order_item_id"),
        _words("item_variant variant_id variant size colour color sku"),
    ),
    "price": (_words("price unit_price item_price lineitem_price"), frozenset[str]()),
    "quantity": (_words("quantity qty units lineitem_quantity"), frozenset[str]()),
}
#: Further names that a plain table of orders has for a role.
IN_ORDER_TABLES = {
    "user": ("user_id", "customer_id", "buyer_id", "account_id", "customer", "buyer"),
    "time": ("ordered_at", "purchased_at", "order_time", "created_at", "order_date", "paid_at"),
    "item": ("item_id", "product_id", "sku", "lineitem_sku"),
    "order": ("order_id", "order", "invoice_id", "invoice_no", "id"),
}
#: The names of a column that says which experiment a row is of.
EXPERIMENTS = (
    *("flag_key", "experiment_id", "experiment_name", "experiment", "experiment_key"),
    *("feature_flag", "test_name"),
)

#: The roles whose cells are ids.
ID_ROLES = frozenset({"impression", "query", "item", "user", "visitor"})
USUAL_NAMES = NAMES | LABELS | OF_AN_ITEM | OF_AN_EVENT | OF_AN_ORDER
ROLES = (*USUAL_NAMES, "value")

_VALUE = re.compile(
    r"(value|dwell|(dwell|read|reading|watch|play|view|stay)_?time|time_on_page|time_spent|revenue"
    r"|purchase|purchased|(purchase|order)_(value|amount)|amount|sales|gmv|conversion|last_click)"
    r"s?(_(ms|s|sec|secs|seconds|millis|milliseconds|min|minutes|usd|eur|gbp|jpy|cents))?"
)
#: What comes before an order, instead of one, or after it.
NO_PURCHASE = (
    "refund|cancel|begin|start|fail|declin|reject|error|attempt|abandon|pending|return|ship|deliver"
    "|dispatch|fulfil|updat|view|cart|basket|wish|tax$"
)
#: The names of a column of arms, on an event or in a table that is known to hold them.
ARMS = ("variation_name", "variation_id", "variation", "variant_name", "variant_id", "variant")
_DURATION = re.compile(
    r"(.*_)?(dwell|(dwell|read|reading|watch|play|view|stay)_?time|time_on_page|time_spent|duration"
    r"|seconds)s?(_(ms|s|sec|secs|seconds|millis|milliseconds|min|minutes))?"
)
_NUMBERED = re.compile(r"(.*?[^\d_])_?(\d+)(_\D+)?")


def is_value(name: str) -> bool:
    return bool(_VALUE.fullmatch(name))


def is_duration(metric: str) -> bool:
    return bool(_DURATION.fullmatch(metric))


def numbered(name: str) -> tuple[str, int] | None:
    """("item", 2) for `item_2`, and ("item_id", 2) for `item2_id`."""
    match = _NUMBERED.fullmatch(name)
    return (match[1] + (match[3] or ""), int(match[2])) if match else None


def is_known(name: str) -> bool:
    stem = (numbered(name) or (name,))[0]
    return is_value(stem) or any(stem in usual | other for usual, other in NAMES.values())


def has_role(name: str) -> bool:
    """Whether a column of this name says what was shown, or whether it was clicked."""
    roles = ("impression", "query", "position", "item", "clicked")
    return any(name in names for role in roles for names in NAMES[role])


def is_id(name: str) -> bool:
    """Whether a column of this name holds labels, however much they look like numbers."""
    roles = ("impression", "query", "item", "clicked_items", "user", "order")
    is_usual = any(name in USUAL_NAMES[role][0] for role in roles)
    return is_usual or bool(re.search(r"(^|_)ids?$", name))


def is_query_text(name: str) -> bool:
    """A search for 2.0 is text, and a query's id is an id like any other."""
    return any(name in names for names in NAMES["query"]) and not name.endswith("id")


def is_loose_id(column: str) -> bool:
    """Whether an id of this name often covers several showings."""
    return bool(re.search(r"(^|_)(session|user|client|visit|visitor|list)(_|id$|$)", snake(column)))


def may_name_a_person(column: str) -> bool:
    kinds = "device|cookie|browser|anon|anonymous|guest|visitor|client|install|installation"
    return bool(re.search(rf"(^|_)({kinds})_?(id|key|token|uuid|hash)$", snake(column)))


def last_part(column: str) -> str:
    return snake(column.rpartition(".")[2])
