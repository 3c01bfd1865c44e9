"""The earlier events that an import's own can bear on. Only those need to be joined again.

Events bear on each other in two ways. They may share the id of an impression, an order or an
event, however far apart they are. Or they are of one household, which is a set of user ids and
anonymous ids that were logged together, and then they are close in time.
"""

from collections.abc import Collection

import numpy as np
import pyarrow as pa

from replay.ingest.events.attribution import seconds
from replay.ingest.events.clicks import BY_POSITION
from replay.ingest.events.linking import JoinRules
from replay.ingest.events.people import persons_of
from replay.ingest.events.repeats import EVENT
from replay.ingest.events.showings import NEW_VISIT
from replay.ingest.roles.parsing import NEVER
from replay.system.database import Database, Relation, literals

#: Room for a showing that goes on for a while, its later pages, and an assignment logged late.
_MARGIN = f"INTERVAL {4 * NEW_VISIT} MINUTE"
#: SQL for each id that ties events together, and for whether an event has it.
_TIES = {
    "hash('impression', impression)": "impression <> '' AND made IS NOT true",
    "hash('order', \"order\")": '"order" NOT NULL',
    EVENT: "event_id NOT NULL",
}


def _households(db: Database, ids: Relation) -> Relation:
    """Each `id`, and a number for its `household`."""
    from scipy.sparse import coo_array  # It is slow to load, and only a large store needs it.
    from scipy.sparse.csgraph import connected_components

    every = f'SELECT "user" AS id FROM {ids} UNION SELECT visitor FROM {ids}'
    numbered = db.table(f"FROM ({every})")
    links = db.sql(
        f"""SELECT one.rowid AS one, other.rowid AS other FROM {ids}
        JOIN {numbered} AS one ON "user" = one.id JOIN {numbered} AS other ON visitor = other.id"""
    ).fetchnumpy()
    count = db.value(f"SELECT count(*) FROM {numbered}")
    graph = coo_array((np.ones(len(links["one"])), (links["one"], links["other"])), (count, count))
    households = connected_components(graph, directed=False)[1]
    db.register("households", pa.table({"number": np.arange(count), "household": households}))
    sql = f"SELECT id, household FROM {numbered} AS n JOIN households ON n.rowid = number"
    return db.table(sql)


def _has_any(ties: Relation) -> str:
    return " OR ".join(f"{tie} IN (FROM {ties})" for tie in _TIES)


def _with_tied(db: Database, events: Relation, some: str) -> tuple[Relation, Relation]:
    """The ids that tie `some` of the `events` to others, directly or by way of third ones. And the
    events that have those ids, each with its `id` and its `moment`."""
    cells = ", ".join(f"if({has_it}, {tie}, NULL)" for tie, has_it in _TIES.items())
    may_tie = " OR ".join(f"({has_it})" for has_it in _TIES.values())

    def ties_of(rows: str) -> str:
        listing = f"SELECT id, moment, unnest([{cells}]) AS tie FROM ({rows}) WHERE {may_tie}"
        return f"SELECT DISTINCT * FROM ({listing}) WHERE tie NOT NULL"

    tied = db.table(ties_of(some))
    while True:
        ties = f"(SELECT tie FROM {tied})"
        candidates = f"FROM {events} WHERE {may_tie}"
        tied = db.table(ties_of(f"FROM ({candidates}) WHERE {_has_any(ties)}"))
        if not db.has_rows(f"SELECT tie FROM {tied} EXCEPT {ties}"):
            return ties, tied


class _Reach:
    """How far back the new events reach."""

    def __init__(self, db: Database, rows: Relation, rules: JoinRules) -> None:
        self.db, self.rules = db, rules
        is_own = f"kind IN ('clicks', 'orders') OR NOT {rules.is_other}"
        pairs = f'SELECT DISTINCT "user", visitor, is_new, {is_own} AS is_own FROM {rows}'
        pairs = db.table(pairs)
        self.households = _households(db, pairs)
        self.ids = f'(SELECT "user", visitor, is_new FROM {pairs} WHERE is_own)'
        known = f"""SELECT *, coalesce(visitor, "user") AS id,
            if(kind IN ('shown', 'people'), time, click_time) AS moment FROM {rows}"""
        self.events = db.view(f"FROM ({known}) WHERE kind <> 'people'")
        assigns = f"kind = 'people' AND ranker NOT NULL AND ({is_own})"
        self.assignments = db.view(f"FROM ({known}) WHERE {assigns}")

    def _unsettled(self) -> str:
        """An id that was made of a user and a list ties nothing, since it goes by time. But all
        its showings share what counts as the top, and count once if they are of another
        experiment. This tests for the ids where that matters."""
        found = self.db.table(
            f"""WITH touched AS (SELECT impression FROM {self.events} WHERE made AND is_new)
            SELECT impression FROM {self.events}
            WHERE made AND impression IN (FROM touched)
            GROUP BY impression
            HAVING min(position) FILTER (is_new AND position >= 0)
                    <> min(position) FILTER (NOT is_new AND position >= 0)
                OR bool_or({self.rules.is_other})"""
        )
        return f"impression IN (FROM {found})"

    def _newly_assigned(self) -> str:
        """A user with two arms may be in both at once, and then loses every assignment."""
        same = " AND ".join(
            f"new.{key} IS NOT DISTINCT FROM old.{key}"
            for key in ('"user"', "visitor", "ranker", "time")
        )
        return f"""WITH in_two_arms AS (
                SELECT id FROM {self.assignments} GROUP BY id HAVING min(ranker) < max(ranker))
            SELECT id, if(id IN (FROM in_two_arms), NULL, time) AS moment
            FROM (FROM {self.assignments} WHERE is_new) AS new
            ANTI JOIN (FROM {self.assignments} WHERE NOT is_new) AS old ON {same}"""

    def _renamed(self) -> str:
        """A guest who signs in is another person in all earlier events too."""
        before, after = (
            persons_of(f"FROM {self.ids} WHERE {some}") for some in ("NOT is_new", "true")
        )
        return f"SELECT visitor AS id, NULL AS moment FROM (({before}) EXCEPT ({after}))"

    def _earliest(self, before: str, *moments: str) -> Relation:
        """Each `id` in the households of the `moments`, with a time `since` that is `before` them
        all. Each is SQL with an `id` and a `moment`, which is null for all time."""
        listing = " UNION ALL ".join(f"SELECT id, moment FROM ({sql})" for sql in moments)
        firsts = f"""SELECT household, min(coalesce(moment, {NEVER})) - {before} AS since
            FROM ({listing}) JOIN {self.households} USING (id) GROUP BY household"""
        return self.db.table(f"FROM {self.households} JOIN ({firsts}) USING (household)")

    def _changes(self) -> Relation:
        """As `_earliest`: from when something may change."""
        kept = 'id, moment, impression, made, "order", event_id, "user", visitor, trial'
        changed = f"SELECT {kept} FROM {self.events} WHERE (is_new OR {self._unsettled()})"
        changed = f"FROM {self.db.table(changed)}"
        tied = f"FROM {_with_tied(self.db, self.events, changed)[1]}"
        return self._earliest(_MARGIN, changed, tied, self._newly_assigned(), self._renamed())

    def _clicks_before_orders(self, changes: Relation, by_item: bool) -> str:
        """An order depends on clicks of any age, since one that is too old makes it late. A click
        that names its impression is also of that impression's household."""
        lines = f"""SELECT id, moment, "order", item FROM {self.events} WHERE kind = 'orders'"""
        lines = self.db.table(lines)
        open_lines = f"FROM {lines} JOIN {changes} USING (id) WHERE moment >= since"
        # An export may name the buyer on only one line of an order.
        ordered = f"""SELECT household, item {open_lines} UNION
            SELECT buyer.household, line.item
            FROM ({open_lines}) AS buyer JOIN {lines} AS line USING ("order")"""
        named = f"SELECT impression FROM {self.events} WHERE kind = 'clicks' AND impression <> ''"
        clicks = f"FROM {self.events} WHERE kind = 'clicks' OR clicked OR impression IN ({named})"
        return f"""FROM ({clicks})
            SEMI JOIN (FROM ({ordered}) JOIN {changes} USING (household))
            USING (id{", item" if by_item else ""})"""

    def starts(self, by_item: bool, in_full: Collection[str | None]) -> Relation:
        """As `_earliest`: from when events are needed. Unless clicks and orders go `by_item`, any
        click may have led to an order."""
        changes = self._changes()
        window = f"to_seconds({seconds('', self.rules.click_window)})"
        return self._earliest(
            f"({window} + {_MARGIN})",
            f"SELECT id, since AS moment FROM {changes}",
            f"FROM (FROM {self.events} WHERE moment IS NULL) SEMI JOIN {changes} USING (id)",
            self._clicks_before_orders(changes, by_item),
            f"SELECT unnest({literals(in_full)}::VARCHAR[]) AS id, NULL AS moment",
        )


def nearby(
    db: Database,
    rows: Relation,
    rules: JoinRules,
    traits: list[str],
    in_full: Collection[str | None],
) -> Relation:
    """Of a log's `rows`: the new events, those nearby, and all events of the users `in_full`.

    All assignments come along, and all pairs of ids, since they say who is who.
    """
    reach = _Reach(db, rows, rules)
    starts = reach.starts({*traits}.isdisjoint(BY_POSITION.values()), in_full)
    events = f"FROM {reach.events} LEFT JOIN {starts} USING (id)"
    is_recent = "is_new OR coalesce(moment, since) >= since"
    ties, _ = _with_tied(db, reach.events, f"{events} WHERE {is_recent}")
    return db.table(
        f"""SELECT * EXCLUDE (id, moment, household, since) {events}
        WHERE {is_recent} OR {_has_any(ties)}
        UNION ALL BY NAME FROM {rows} WHERE kind = 'people' AND coalesce(ranker, trial) NOT NULL
        UNION ALL BY NAME SELECT *, 'people' AS kind FROM {reach.ids}"""
    )
