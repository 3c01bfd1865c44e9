"""What each event is. The user says so, or the store's earlier imports, or the vendor's spec.
Failing those, a kind goes to the only name that has its usual word and carries what it needs."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from replay.column_names import (
    ARMS,
    ITEM_LISTS,
    NAMES,
    NO_PURCHASE,
    OF_AN_ORDER,
    is_value,
    last_part,
)
from replay.errors import ReplayError
from replay.ingest.formats.json_records import RECORD
from replay.ingest.roles.fields import Fields
from replay.ingest.roles.finding import Mapped, find_column, find_role
from replay.ingest.roles.order_rows import AMOUNTS
from replay.ingest.vendors.base import Event, Vendor
from replay.ingest.workspace import Table
from replay.naming import snake
from replay.notices import listed
from replay.system.database import literal, literals, name

#: By kind, the names of its events.
Names = Mapping[str, Sequence[str]]
FLAGS: dict[str, str] = {
    Event.IMPRESSION: "--impression-action",
    Event.CLICK: "--click-action",
    Event.ORDER: "--value-action",
}
_EXPERIMENT = r".*(experiment|assign|enrol|ab_?test|variation|feature_?flag).*"
_SHOWN = (
    r"(item_|product_|results?_)?(view(ed)?|show|shown|display(ed)?|served?|seen|exposure)|search"
)
_BOUGHT = rf"(?!.*({NO_PURCHASE})).*(purchase|order|buy|conver|transaction|sale).*"
_REFUNDED = (
    r"(?!.*(request|view|click|start|fail))(.*refund.*|((order|item|product)s?_?)?return(ed)?)"
)
#: A number that is not 0, or a list of numbers with one.
_SOME_AMOUNT = r"[-\[ 0.,]*[1-9][-+\d.,e \]]*"
_NO_SALE = r"(?:^|[^a-z])(refund|return|tax)(?:e?s|ed)?(?:$|[^a-z])"
#: Events that repeat the amount of an order, and are none.
_BESIDE_AN_ORDER = rf".*({NO_PURCHASE}|checkout).*"
#: By kind: a pattern for a name in snake case, and what its events must carry. The first pair that
#: finds any name counts.
_USUAL: dict[str, list[tuple[str, set[str]]]] = {
    Event.EXPOSURE: [(_EXPERIMENT, {"arm"})],
    Event.CLICK: [
        (words, {need})
        for words in (r".*click.*", r"select_item|select|tap|open")
        for need in ("item", "place")
    ],
    Event.IMPRESSION: [
        (words, {need})
        for words in (r".*impression.*|view_item_list|ranking", _SHOWN)
        for need in ("item", "place")
    ],
    Event.ORDER: [(words, {"amount", "subject"}) for words in (_BOUGHT, ".*dwell.*", "checkout")],
    Event.REFUND: [(_REFUNDED, {"subject"})],
    Event.CANCELLATION: [
        (r"((order|purchase)_?)?cancel(l?ed|lation)?|cancel_(order|purchase)", {"order"})
    ],
}


class LedgerEntry(NamedTuple):
    """A line of an import's ledger."""

    name: str
    events: int
    #: What they were taken for. None if they were left out.
    kind: str | None


@dataclass
class Survey:
    """The events of all of an import's tables, by name."""

    counts: Counter[str] = field(default_factory=Counter)
    #: Of those, the lists that say nothing.
    empty: Counter[str] = field(default_factory=Counter)
    carried: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    declared: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))

    def carrying(self, what: str, events: Iterable[str]) -> list[str]:
        return [event for event in events if what in self.carried[event]]


def _carriers(outline: Table, vendor: Vendor, mapped: Mapped) -> dict[str, list[str]]:
    """By what an event may carry, the columns that hold it. A name with $ is the vendor's own."""
    columns = [c for c in outline.columns if outline.columns[c].id != "struct"]

    def of(roles: Sequence[str], usual: frozenset[str], declared: Sequence[str] = ()) -> list[str]:
        given = [c for role, c in mapped.pairs if role.rpartition(".")[2] in roles and c]
        named = [
            c for c in columns if (last_part(c) in usual and ".$" not in c) or snake(c) in declared
        ]
        return [c for one in given if (c := find_column(outline, one))] + named

    items = of(("item", "clicked_items"), NAMES["item"][0] | NAMES["clicked_items"][0], vendor.item)
    items += [c for c in columns if last_part(c) == "id" and last_part(c[:-3]) in ITEM_LISTS]
    orders = of(["order"], OF_AN_ORDER["order"][0])
    amounts = frozenset({*AMOUNTS, *filter(is_value, map(last_part, columns))})
    return {
        "item": items,
        "place": of(["position"], NAMES["position"][0] | NAMES["item"][1]),
        "order": orders,
        "subject": items + orders + of(["impression"], NAMES["impression"][0] | {"query_id"}),
        "amount": of(("value", "price"), amounts, vendor.price + vendor.total),
        "money": [] if mapped.columns("value") else of([], frozenset({"revenue"})),
        "reserved money": []
        if mapped.columns("value")
        else of([], frozenset(), vendor.reserves_revenue),
        "marked money": []
        if mapped.columns("value")
        else [c for c in vendor.marks_revenue if c in columns],
        "arm": of(["ranker"], frozenset(ARMS)),
        "mapped arm": of(["ranker"], frozenset()),
        "mapped value": of(["value"], frozenset()),
    }


class NamedEvents:
    """A table of events, of which only the `outline` has been read."""

    def __init__(self, outline: Table, vendor: Vendor, name: str) -> None:
        self.outline, self.vendor = outline, vendor
        self.name = f"coalesce({name}, '')"
        if (fields := Fields(outline)).present(vendor.revenue_type):
            # The ledger then has a line of their own for refunds and taxes.
            said = f"regexp_extract(lower({fields.text(vendor.revenue_type)}), '{_NO_SALE}', 1)"
            self.name = f"concat({self.name}, ' (' || nullif({said}, '') || ')')"
        self.is_empty = "false"
        if vendor.may_lack_items:
            names = [n for n in outline.distinct(name) if snake(n) in vendor.may_lack_items]
            no_item = f"{Fields(outline).text(vendor.item)} IS NULL"
            self.is_empty = (
                f"list_contains({literals(names)}::VARCHAR[], {self.name}) AND {no_item}"
            )

    def add_to(self, survey: Survey, mapped: Mapped) -> None:
        db, view = self.outline.db, self.outline.view
        sql = f"SELECT {self.name}, count(*), count_if({self.is_empty}) FROM {view} GROUP BY 1"
        for event, count, empty in db.rows(sql):
            survey.counts[event] += count
            survey.empty[event] += empty
        for kind, names in self.vendor.events.items():
            survey.declared[kind].update(names)
        carriers = _carriers(self.outline, self.vendor, mapped)
        keys = {"arm": ARMS, "mapped arm": [*map(last_part, mapped.columns("ranker"))]}
        tests = [
            " OR ".join(
                [*(self._is_filled(c, need) for c in columns), self._has_key(keys.get(need, ()))]
            )
            for need, columns in carriers.items()
        ]
        # What the spec has named needs no such look, and is most of a log.
        known = {name for names in self.vendor.events.values() for name in names}
        others = [event for event in survey.counts if snake(event) not in known or mapped.pairs]
        sql = f"""SELECT {self.name}, {", ".join(f"bool_or({test})" for test in tests)} FROM {view}
            WHERE list_contains({literals(others)}::VARCHAR[], {self.name}) GROUP BY 1"""
        for event, *has in db.rows(sql) if others else ():
            survey.carried[event].update(need for need, it in zip(carriers, has, strict=True) if it)

    def _is_filled(self, column: str, need: str) -> str:
        if need.endswith("money"):
            return f"regexp_full_match({name(column)}::VARCHAR, '{_SOME_AMOUNT}')"
        return f"trim({name(column)}::VARCHAR) NOT IN ('', '[]', '[NULL]')"

    def _has_key(self, wanted: Sequence[str]) -> str:
        holder = self.vendor.key_values
        if wanted and holder and RECORD in self.outline.columns:
            keys = f"json_extract_string({RECORD}, '$.{holder}[*].key')"
        elif wanted and f"{holder}.key" in self.outline.columns:
            keys = name(f"{holder}.key")
        else:
            return "false"
        return f"list_has_any({keys}, {literals(wanted)})"

    def kind(self, kinds: Mapping[str, str]) -> str:
        """SQL for an event's kind, or null."""
        cases = "".join(f" WHEN {self.name} = {literal(e)} THEN '{k}'" for e, k in kinds.items())
        return f"CASE WHEN {self.is_empty} THEN NULL::VARCHAR{cases} END"


def name_of_events(outline: Table, vendor: Vendor, mapped: Mapped) -> str | None:
    """SQL for an event's name, if the table has any."""
    fields = Fields(outline)
    if fields.present(vendor.name) and not mapped.columns("action"):
        return fields.text(vendor.name)
    column = find_role(outline, "action", mapped)
    return column and f"{name(column)}::VARCHAR"


def has_impressions(names: list[str], named: Names) -> bool:
    """Whether some of these names are those of impressions, and some are not."""
    words = "|".join(
        [
            *(words for words, _ in _USUAL[Event.IMPRESSION]),
            *map(snake, named.get(Event.IMPRESSION, ())),
        ]
    )
    return 0 < sum(bool(re.fullmatch(words, snake(name))) for name in names) < len(names)


def _by_word(survey: Survey, kind: str, free: list[str]) -> list[str]:
    for words, needs in _USUAL[kind]:
        fitting = [e for e in free if re.fullmatch(words, snake(e)) and needs <= survey.carried[e]]
        if fitting:
            return fitting
    return []


def _question(
    label: str, survey: Survey, problem: str, flags: list[tuple[str, str]]
) -> ReplayError:
    names = [f"{e!r} ({n:,})" for e, n in survey.counts.most_common(30)]
    pasted = " ".join(f"{FLAGS[kind]} {shlex.quote(event)}" for kind, event in flags)
    return ReplayError(
        f"{label}: {problem}. Its events are {', '.join(names)}. Name those that count, each with "
        f"a flag of its own, as in: {pasted}"
    )


def _likeliest(survey: Survey, free: Sequence[str], need: str = "item") -> str:
    return max(free, key=lambda e: (need in survey.carried[e], survey.counts[e]), default="NAME")


def _check_given(label: str, survey: Survey, given: Names, known: Names) -> None:
    """`known` are the names that the store's earlier imports had."""
    names = {*map(snake, survey.counts), *(snake(name) for some in known.values() for name in some)}
    for kind, some in given.items():
        for event in (event for event in some if snake(event) not in names):
            of_spec = [e for e in survey.counts if snake(e) in survey.declared.get(kind, ())]
            likely = of_spec or _by_word(survey, kind, [*survey.counts]) or [*survey.counts]
            problem = f"no event is named {event!r}, as {FLAGS[kind]} says"
            raise _question(label, survey, problem, [(kind, _likeliest(survey, likely))])


def _with_marked_revenue(survey: Survey, kinds: dict[str, str]) -> dict[str, str]:
    """Where the spec marks revenue by a property, an event that has it is an order or a refund,
    unless its name suggests something else."""
    found = {}
    for event in survey.carrying("marked money", (e for e in survey.counts if e not in kinds)):
        if re.fullmatch(_REFUNDED, snake(event)) or event.endswith(("(refund)", "(return)")):
            found[event] = str(Event.REFUND)
        elif not re.fullmatch(f"{_BESIDE_AN_ORDER}|.*verified.*", snake(event)):
            found[event] = str(Event.ORDER)
    return kinds | found


def _money_left_out(survey: Survey, kinds: Mapping[str, str], has_orders: bool) -> list[str]:
    """The events that carry revenue and have no kind. Beside known orders, only what the vendor's
    spec calls revenue counts, and not on an event that just repeats an order's amount."""
    free = [e for e in survey.counts if e not in kinds and not e.endswith("(tax)")]
    paid = survey.carrying("reserved money" if has_orders else "money", free)
    paid = [e for e in paid if not (has_orders and re.fullmatch(_BESIDE_AN_ORDER, snake(e)))]
    return [*dict.fromkeys(paid + survey.carrying("marked money", free))]


def find_kinds(
    label: str,
    survey: Survey,
    given: Names,
    known: Names,
    needed: Sequence[str],
    has_named_orders: bool,
) -> dict[str, str]:
    """The kind of each name that has one. The log must have events of the `needed` kinds."""
    _check_given(label, survey, given, known)
    kinds: dict[str, str] = {}
    of_spec = {kind: some for kind, some in survey.declared.items() if kind not in {*given, *known}}
    for names in (given, {k: some for k, some in known.items() if k not in given}, of_spec):
        for kind, some in names.items():
            named = {*map(snake, some), *(() if kind in given else survey.declared.get(kind, ()))}
            kinds |= {e: kind for e in survey.counts if snake(e) in named and e not in kinds}
    if not has_named_orders:
        clicks_and_lists = (Event.EXPOSURE, Event.CLICK, Event.IMPRESSION)
        others = {e: k for k in clicks_and_lists for e in _by_word(survey, k, [*survey.counts])}
        marked = _with_marked_revenue(survey, others | kinds)
        kinds |= {event: kind for event, kind in marked.items() if event not in others}
    # A shop that follows the spec for its orders does so for what becomes of them.
    follows_spec = any(snake(e) in survey.declared.get(Event.ORDER, ()) for e in kinds)
    settled = {*given, *known, *kinds.values()}
    if follows_spec and Event.REFUND in survey.declared:
        settled |= {Event.REFUND, Event.CANCELLATION}
    problems, flags = [], []
    for kind in (kind for kind in _USUAL if kind not in settled):
        free = [event for event in survey.counts if event not in kinds]
        fitting = _by_word(survey, kind, free)
        if len({*map(snake, fitting)}) > 1 and kind in FLAGS:
            problems.append(f"{listed(fitting)} could each be the {kind}s")
            flags.append((kind, _likeliest(survey, fitting)))
        kinds |= dict.fromkeys(fitting, kind)
    free = [event for event in survey.counts if event not in kinds]
    if Event.EXPOSURE not in kinds.values():
        kinds |= dict.fromkeys(survey.carrying("mapped arm", free), Event.EXPOSURE)
    for kind in (kind for kind in needed if kind not in kinds.values()):
        problems.append(
            f"no event is known to be {'an' if kind == Event.IMPRESSION else 'a'} {kind}"
        )
        flags.append((kind, _likeliest(survey, [e for e in free if e not in dict(flags).values()])))
    has_orders = Event.ORDER in {*known, *kinds.values()}
    paid = [] if has_named_orders else _money_left_out(survey, kinds, has_orders)
    if paid and (orders := [event for event, kind in kinds.items() if kind == Event.ORDER]):
        problems.append(f"{listed(paid)} carry revenue too, and may be orders")
        flags += [(Event.ORDER, event) for event in (*orders, *paid)]
    elif paid:
        problems.append(f"{listed(paid)} may be orders. If not, add --map value=")
        flags.append((Event.ORDER, _likeliest(survey, paid)))
    valued = survey.carrying("mapped value", survey.counts)
    if valued and not any(kinds.get(event) in FLAGS for event in valued):
        problems.append(f"only {listed(valued)} can bring the value of --map")
        flags.append((Event.ORDER, _likeliest(survey, valued)))
    if problems:
        raise _question(label, survey, "; ".join(problems), flags)
    return {event: str(kind) for event, kind in kinds.items()}


def ledger(survey: Survey, kinds: Mapping[str, str]) -> list[LedgerEntry]:
    """The events that were used come first."""
    entries = [LedgerEntry(e, n, kinds.get(e)) for e, n in (survey.counts - survey.empty).items()]
    entries += [LedgerEntry(event, count, None) for event, count in (+survey.empty).items()]
    return sorted(entries, key=lambda entry: (entry.kind is None, -entry.events, entry.name))
