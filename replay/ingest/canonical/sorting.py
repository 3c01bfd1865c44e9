"""Sorting an import's tables, and the events in them, by what they hold."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from replay.column_names import LABELS
from replay.ingest.events import assignments, exposures, kinds
from replay.ingest.events.by_item import by_item
from replay.ingest.events.event_rows import shown_of
from replay.ingest.events.kinds import LedgerEntry, NamedEvents, Names, Survey
from replay.ingest.events.outline import as_records, outlined
from replay.ingest.formats.cells import NO, Column, is_absent
from replay.ingest.formats.columns import flattened
from replay.ingest.formats.json_records import expanded
from replay.ingest.roles.finding import Mapped, find_role, missing_role, with_joined_ids
from replay.ingest.roles.numbered import gathered
from replay.ingest.roles.ranker_lists import with_lists, with_split
from replay.ingest.roles.shapes import SAY_CLICKS, Rows, Shaped
from replay.ingest.vendors import vendor_of
from replay.ingest.vendors.base import KIND, Event, Preset, Vendor
from replay.ingest.workspace import PLACE, Table
from replay.naming import snake
from replay.system.database import name


@dataclass(frozen=True)
class Given:
    """The tables of one import, and what the user has said of them."""

    tables: list[Table]
    click_tables: list[Table] | None
    assignment_tables: list[Table]
    order_tables: list[Table]
    mapped: Mapped
    #: The names of events that are given now, and those that the store's earlier imports had.
    named: Names
    known: Names
    dwell: bool
    keep: Sequence[str]
    experiment: str | None
    #: Whether this may be one day of a log, and so lack what other days have.
    may_continue: bool
    #: Whether the user has said, now or before, which events are orders.
    has_named_orders: bool


@dataclass
class Sources:
    #: What was shown, with any clicks that the same rows hold.
    shown: list[Shaped] = field(default_factory=list)
    #: The rest are rows of their own.
    clicks: list[Rows] = field(default_factory=list)
    orders: list[Rows] = field(default_factory=list)
    people: list[Rows] = field(default_factory=list)
    clicks_apart: bool = False
    #: The columns of the first table of what was shown, by role.
    columns: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    ledger: list[LedgerEntry] = field(default_factory=list)
    repeats_keep_time: bool = False

    @property
    def are_events(self) -> bool:
        """Whether clicks, orders or assignments come in rows of their own."""
        return bool(self.clicks_apart or self.people or self.orders)

    @property
    def rows(self) -> list[Rows]:
        shown = [rows for shape in self.shown for rows in (shape.shown, shape.clicks) if rows]
        return [*shown, *self.clicks, *self.orders, *self.people]


@dataclass
class Sorted:
    """What the tables hold. `sources` has the rows that are ready."""

    sources: Sources
    #: All tables, as they were read.
    tables: list[Table] = field(default_factory=list)
    shown: list[Preset] = field(default_factory=list)
    #: Tables of clicks, or of events among which are clicks and orders.
    outcomes: list[Preset] = field(default_factory=list)
    orders: list[Table] = field(default_factory=list)


class _Unread(NamedTuple):
    table: Table
    vendor: Vendor
    #: None unless its rows are events of several kinds.
    events: NamedEvents | None
    is_log: bool


def says_clicks(table: Table, mapped: Mapped) -> bool:
    return any(find_role(table, role, mapped) for role in SAY_CLICKS)


def _with_kinds_joined(tables: list[Table]) -> list[Table]:
    """Tables that each hold one kind of a vendor's events become one, since a list may take its
    query from a search, and an order its item from a list."""
    split = [table for table in tables if vendor_of(table).is_split_by_kind]
    if not split[1:]:
        return tables
    first = replace(split[0], files=sum(table.files for table in split))
    joined = first.derive(" UNION ALL BY NAME ".join(f"FROM {table.view}" for table in split))
    return [joined, *(table for table in tables if not vendor_of(table).is_split_by_kind)]


def _first_look(table: Table, given: Given, is_log: bool) -> _Unread:
    table = as_records(table)
    outline = outlined(table)
    vendor = vendor_of(outline)
    mapped = given.mapped if is_log else given.mapped.for_table("clicks")
    if is_log and not vendor.time and given.click_tables is None and says_clicks(outline, mapped):
        return _Unread(table, vendor, None, is_log)
    named = kinds.name_of_events(outline, vendor, mapped)
    if named and is_log and given.click_tables is not None and not vendor.events:
        # Beside a table of clicks, the column may just describe what was shown.
        names = outline.distinct(named)
        named = named if kinds.has_impressions(names, {**given.known, **given.named}) else None
    events = NamedEvents(outline, vendor, named) if named else None
    return _Unread(table, vendor, events, is_log)


def _read(table: Table, mapped: Mapped, counts: Counter[str]) -> Table:
    """With a column for each field, and without the rows that say they are of bots."""
    table = with_joined_ids(flattened(expanded(table)), mapped)
    if column := find_role(table, "bot", mapped):
        text = Column(table, column).text
        is_human = f"{is_absent(text)} OR lower({text}) IN {NO}"
        counts["bot_rows"] += table.aggregate(f"count_if(NOT ({is_human}))") or 0
        table = table.where(is_human)
    return table


def _read_events(unread: _Unread, by_name: dict[str, str], mapped: Mapped, found: Sorted) -> Table:
    """The events that have a kind. Of the others, only the ids that tell who signed in."""
    assert unread.events is not None
    outline, kind = unread.events.outline, unread.events.kind(by_name)
    cells = ", ".join([*map(name, unread.table.columns), f"{kind} AS {KIND}", PLACE])
    known = unread.table.derive(f"SELECT {cells} FROM {outline.view} WHERE {kind} NOT NULL")
    table = _read(known, mapped, found.sources.counts)
    usual = {n for role in ("user", "visitor") for names in LABELS[role] for n in names}
    usual |= {snake(column) for role in ("user", "visitor") for column in mapped.columns(role)}
    ids = [name(c) for c in outline.columns if snake(c) in (unread.vendor.ids or usual)]
    if len(ids) < 2:
        return table
    places = "min(__file) AS __file, min(__row) AS __row, min(__serial) AS __serial"
    others = (
        f"SELECT {', '.join(ids)}, {places} FROM {outline.view} WHERE {kind} IS NULL GROUP BY ALL"
    )
    saved = unread.table.db.table(others)
    return table.derive(f"FROM {table.view} UNION ALL BY NAME FROM {saved}")


def _kinds(unread: list[_Unread], given: Given, continues: bool, found: Sorted) -> dict[str, str]:
    survey, events = Survey(), [one.events for one in unread if one.events]
    for one in events:
        one.add_to(survey, given.mapped)
    needed = []
    if not continues and all(one.events for one in unread if one.is_log):
        # Some vendors' events carry their own lists.
        needed += [] if any(one.vendor.carries_lists for one in unread) else [Event.IMPRESSION]
    has_plain_clicks = any(not one.events and not one.is_log for one in unread)
    if events and not (
        continues or given.may_continue or has_plain_clicks or Event.CLICK in survey.declared
    ):
        needed.append(Event.CLICK)
    label = (events[0].outline if events else unread[0].table).label
    by_name = kinds.find_kinds(
        label, survey, given.named, given.known, needed, given.has_named_orders
    )
    found.sources.ledger = kinds.ledger(survey, by_name)
    found.sources.counts["other_events"] += sum(
        one.events for one in found.sources.ledger if one.kind is None
    )
    return by_name


def _preset(table: Table, vendor: Vendor, given: Given) -> Preset:
    if vendor.preset:
        return vendor.preset(table, given.mapped)
    if not vendor.time or KIND not in table.columns:
        return Preset(table, {})
    preset = by_item(table, vendor, given.mapped)
    return exposures.with_own_arms(preset, vendor, given.mapped, given.experiment)


def sorted_out(given: Given, continues: bool) -> Sorted:
    """A store that `continues` keeps events, so this import need not bring impressions."""
    found, mapped = Sorted(Sources()), given.mapped
    unread = [_first_look(table, given, is_log=True) for table in _with_kinds_joined(given.tables)]
    unread += [_first_look(t, given, is_log=False) for t in given.click_tables or ()]
    by_name = _kinds(unread, given, continues, found) if unread else {}
    found.orders = [_read(table, mapped, found.sources.counts) for table in given.order_tables]
    assigned = [_read(table, mapped, Counter()) for table in given.assignment_tables]
    for one in unread:
        if one.events:
            table = _read_events(one, by_name, mapped, found)
        else:
            table = _read(one.table, mapped, found.sources.counts)
        if one.is_log:
            table = with_lists(gathered(table, mapped), mapped)
            table = with_split(table)
        found.tables.append(table)
        may_be_arms = one.is_log and not one.events and (continues or len(given.tables) > 1)
        if may_be_arms and assignments.is_assignments(table, mapped):
            assigned.append(table)
            continue
        preset = _preset(table, one.vendor, given)
        if one.is_log and (shown := shown_of(preset, mapped) if one.events else preset):
            found.shown.append(shown)
        if one.events or not one.is_log:
            found.outcomes.append(preset)
        if one.events:
            found.sources.people += exposures.people_of(
                preset, one.vendor, mapped, given.experiment
            )
        found.sources.repeats_keep_time |= one.vendor.repeats_keep_time
    found.tables += found.orders + assigned
    if not continues:  # One day's events may lack a column.
        mapped.check_found(found.tables)
    found.sources.people += [assignments.of_table(table, mapped) for table in assigned]
    if not found.shown and not continues:
        raise missing_role(found.tables[0], "item")
    return found
