"""What a vendor declares. Fields and events are named in snake case, with dots as underscores."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from replay.column_names import ITEM_LISTS, NAMES
from replay.ingest.roles.fields import Field
from replay.ingest.roles.finding import Mapped
from replay.ingest.workspace import Table

#: The column that has each event's kind.
KIND = "__kind"


class Event(StrEnum):
    IMPRESSION = "impression"
    CLICK = "click"
    ORDER = "order"
    REFUND = "refund"
    CANCELLATION = "cancellation"
    #: It names the query of the list that follows it.
    SEARCH = "search"
    #: It says which arm a user is in.
    EXPOSURE = "exposure"
    #: It says that two ids are one person.
    MERGE = "merge"


#: SQL for whether an event is an order, or says what became of one.
IS_OF_AN_ORDER = f"{KIND} IN ('{Event.ORDER}', '{Event.REFUND}', '{Event.CANCELLATION}')"


class Preset(NamedTuple):
    table: Table
    #: Columns by role, for the roles that the user leaves open. An empty one leaves a role out.
    roles: Mapping[str, str]
    #: Whether it has a row for each item of each event, as `by_item` gives them.
    is_by_item: bool = False
    #: Columns of values, beside any that `roles` has.
    values: tuple[str, ...] = ()

    def under(self, mapped: Mapped) -> Mapped:
        pairs = [*self.roles.items(), *(("value", column) for column in self.values)]
        if self.is_by_item:  # Where its own column is empty, no other may take the role.
            pairs = [(role, c if c in self.table.columns else "") for role, c in pairs]
        return Mapped((*mapped.pairs, *(pair for pair in pairs if not mapped.columns(pair[0]))))


@dataclass(frozen=True, kw_only=True)
class Vendor:
    #: The columns by which it is known. Where one is written as a|b, either will do.
    known_by: Field = ()
    #: The field with an event's name, and the names that its spec gives to each kind.
    name: Field = ()
    events: Mapping[str, Field] = field(default_factory=dict)
    #: Those of its impressions that need not list their items, and then say nothing.
    may_lack_items: Field = ()
    #: The columns by which its spec marks revenue, whatever the event is called; and the field
    #: that says whether such an amount is a refund or a tax.
    marks_revenue: tuple[str, ...] = ()
    revenue_type: Field = ()
    #: The field that its spec keeps for revenue on any event, though only some of those are orders.
    reserves_revenue: Field = ()
    #: Whether each kind of event has a table of its own.
    is_split_by_kind: bool = False
    #: Whether a click may carry its own list, so that no event need be an impression.
    carries_lists: bool = False
    #: For a table that needs no `by_item`: what gives its columns their roles.
    preset: Callable[[Table, Mapped], Preset] | None = None

    # Who, and when.
    visitor: Field = ()
    user: Field = ()
    #: One field that names guests and users alike, and the form of a guest's id in it.
    distinct_id: Field = ()
    guest_prefix: str = ""
    #: On a merge: the id that a person had, and the one that they get.
    earlier_id: Field = ()
    later_id: Field = ()
    time: Field = ()
    #: An event's place among those that share its time.
    in_batch: Field = ()
    #: An id that an event keeps when it is sent again, and whether it keeps its time too.
    event_id: Field = ()
    repeats_keep_time: bool = False

    # Arms.
    #: On an exposure: the arm, and its experiment unless the arm's name begins with that.
    arm: Field = ()
    experiment: Field = ()
    experiment_name: Field = ()
    #: Patterns for the columns that hold one experiment's arm and are named after it: on an
    #: exposure, and on any event.
    arm_by_column: str = ""
    own_arm_by_column: str = ""
    #: A list on any event, with an arm of each experiment; and the names that its spec suggests.
    arms: Field = ()
    usual_arms: Field = ()
    #: The answers of a plain flag. Beside named arms, the first means that a user is in none.
    off_and_on: Field = ()
    #: Whether an exposure without an arm takes its user out of the experiment.
    unsets: bool = False

    # The shop's fields.
    #: The start of the names of an event's own parameters, among which a search's id may be.
    parameters: str = ""
    #: The column that has them as a list of keys and values.
    key_values: str = ""
    #: Whether each shop names those as it likes. They then go by their usual names too.
    has_free_names: bool = False
    #: The starts of the names of the columns that have an entry for each item.
    lists: Field = ()
    item: Field = ()
    #: A second id of an item, among those of `item`. Some events have no other.
    sku: Field = ()
    item_variant: Field = ()
    position: Field = ()
    #: How many results stood on the pages before.
    offset: Field = ()
    impression: Field = ()
    search: Field = ()
    list_id: Field = ()
    list_name: Field = ()
    #: What a list without a search, an id or a name goes by.
    category: Field = ()
    order: Field = ()
    currency: Field = ()
    #: An order's line is worth its `revenue`, else `price` times `quantity`, else a share of the
    #: `total`, and no more than its share of that. With "_in_usd" after its name, each of these is
    #: in one currency for all orders.
    revenue: Field = ()
    price: Field = ()
    quantity: Field = ()
    total: Field = ()
    discount: Field = ()

    @property
    def ids(self) -> Field:
        return (*self.visitor, *self.user, *self.distinct_id)

    def fits(self, columns: Collection[str]) -> bool:
        """An export that was flattened to a row for each item is a plain table."""
        is_flat = any(c in columns for c in NAMES["item"][0] - ITEM_LISTS - {*self.item})
        if self.item and is_flat and not any(item in columns for item in self.item):
            return False
        return all(any(one in columns for one in either.split("|")) for either in self.known_by)


def first_of(table: Table, *columns: str) -> str:
    return next((column for column in columns if column in table.columns), "")
