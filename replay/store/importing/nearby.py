"""The earlier events that an import's own can bear on. Only those need to be joined again.

Events bear on each other in two ways. They may share the id of an impression, an order or an
event, however far apart they are. Or they are of one household, which is a set of user ids and
anonymous ids that were logged together, and then they are close in time.
"""

from replay.store.importing.attribution import SKEW, seconds
from replay.store.importing.clicks import BY_POSITION
from replay.store.importing.linking import Rules
from replay.store.importing.parsing import NEVER
from replay.store.importing.people import persons_of
from replay.store.importing.repeats import EVENT
from replay.store.importing.showings import NEW_VISIT
from replay.system.database import Connection, Relation, has_rows, materialised, one_row

#: Room for a showing that goes on for a while, its later pages, and an assignment logged late.
_MARGIN = f"INTERVAL {4 * NEW_VISIT} MINUTE"
#: SQL for each id that ties events together, and for whether an event has it.
_TIES = {
    "hash('impression', impression)": "impression <> '' AND made IS NOT true",
    "hash('order', \"order\")": '"order" NOT NULL',
    EVENT: "event_id NOT NULL",
}


def _households(connection: Connection, ids: Relation) -> Relation:
    """Each `id` that was logged with another one, and the least id of its `household`."""
    pairs = f'FROM {ids} WHERE "user" <> visitor'
    links = materialised(
        connection,
        f'SELECT "user" AS id, visitor AS other {pairs} UNION SELECT visitor, "user" {pairs}',
    )
    found = materialised(connection, f"SELECT DISTINCT id, id AS household FROM {links}")
    while True:
        offers = f"""FROM {found} UNION ALL
            SELECT l.id, household FROM {links} AS l JOIN {found} AS f ON l.other = f.id"""
        merged = materialised(
            connection, f"SELECT id, min(household) AS household FROM ({offers}) GROUP BY id"
        )
        if not has_rows(connection, f"FROM {merged} EXCEPT FROM {found}"):
            return found
        found = merged


def _with_household(rows: str, households: Relation) -> str:
    own = 'coalesce(r.visitor, r."user")'
    return f"""SELECT r.*, coalesce(h.household, {own}) AS household
        FROM ({rows}) AS r LEFT JOIN {households} AS h ON h.id = {own}"""


def _or_tied(connection: Connection, events: str, test: str) -> str:
    """A test for the `events` that pass `test`, or share an id with one that passes this."""
    ties = ", ".join(f"if({has_it}, {tie}, NULL)" for tie, has_it in _TIES.items())
    widened, known = test, 0
    while True:
        listing = f"SELECT DISTINCT unnest([{ties}]) AS tie FROM ({events}) WHERE {widened}"
        found = materialised(connection, f"FROM ({listing}) WHERE tie NOT NULL")
        (count,) = one_row(connection, f"SELECT count(*) FROM {found}")
        if count == known:
            return widened
        known = count
        widened = " OR ".join([f"({test})", *(f"{tie} IN (FROM {found})" for tie in _TIES)])


class _Reach:
    """How far back the new events reach."""

    def __init__(self, connection: Connection, rows: str, rules: Rules) -> None:
        self.connection, self.rules = connection, rules
        is_own = f"kind IN ('clicks', 'orders') OR NOT {rules.is_other}"
        self.ids = materialised(
            connection, f'SELECT DISTINCT "user", visitor, is_new FROM ({rows}) WHERE {is_own}'
        )
        self.households = _households(connection, self.ids)
        timed = f"""SELECT *, if(kind = 'shown', time, click_time) AS moment
            FROM ({rows}) WHERE kind <> 'people'"""
        self.events = _with_household(timed, self.households)
        self.assignments = f"FROM ({rows}) WHERE kind = 'people' AND ranker NOT NULL AND ({is_own})"

    def _is_new_or_tied(self) -> str:
        """An id that was made of a user and a list ties nothing, since it goes by time. But all
        its showings share what counts as the top, and count once if they are left out."""
        made = f"FROM ({self.events}) WHERE made"
        tops = (f"greatest(min(position) FILTER ({some}), 1)" for some in ("is_new", "NOT is_new"))
        unsettled = materialised(
            self.connection,
            f"""SELECT impression {made} AND impression IN (SELECT impression {made} AND is_new)
            GROUP BY impression HAVING {" <> ".join(tops)} OR bool_or({self.rules.is_other})""",
        )
        return _or_tied(self.connection, self.events, f"is_new OR impression IN (FROM {unsettled})")

    def _newly_assigned(self) -> str:
        """A user in two arms at once loses every assignment, whatever its time."""
        same = " AND ".join(
            f"new.{key} IS NOT DISTINCT FROM old.{key}"
            for key in ('"user"', "visitor", "ranker", "time")
        )
        return f"""SELECT "user", visitor, if(EXISTS (
                FROM ({self.assignments}) AS other
                WHERE coalesce(other.visitor, other.user) = coalesce(new.visitor, new.user)
                    AND other.ranker <> new.ranker
                    AND coalesce(abs(epoch(other.time - new.time)) <= {SKEW}, true)
            ), NULL, time) AS moment
            FROM ({self.assignments} AND is_new) AS new
            ANTI JOIN ({self.assignments} AND NOT is_new) AS old ON {same}"""

    def _renamed(self) -> str:
        """A guest who signs in is another person in all earlier events too."""
        before, after = (
            persons_of(f"FROM {self.ids} WHERE {some}") for some in ("NOT is_new", "true")
        )
        return f"""SELECT NULL AS "user", visitor, NULL AS moment
            FROM (({before}) EXCEPT ({after}))"""

    def _first_changes(self) -> Relation:
        """Each `household` in which something changes, and from when."""
        changes = f"""SELECT "user", visitor, moment
            FROM ({self.events}) WHERE {self._is_new_or_tied()}
            UNION ALL ({self._newly_assigned()}) UNION ALL ({self._renamed()})"""
        return materialised(
            self.connection,
            f"""SELECT household, min(coalesce(moment, {NEVER})) - {_MARGIN} AS since
            FROM ({_with_household(changes, self.households)}) GROUP BY household""",
        )

    def _clicks_before_orders(self, changes: Relation, by_item: bool) -> str:
        """An order depends on clicks of any age, since one that is too old makes it late. A click
        that names its impression is of that impression's household."""
        lines = f"FROM ({self.events}) WHERE kind = 'orders'"
        open_lines = f"FROM ({lines}) JOIN {changes} USING (household) WHERE moment >= since"
        # An export may name the buyer on only one line of an order.
        ordered = f"""SELECT household, item {open_lines} UNION
            SELECT buyer.household, line.item
            FROM ({open_lines}) AS buyer JOIN ({lines}) AS line USING ("order")"""
        named = f"SELECT impression FROM ({self.events}) WHERE kind = 'clicks' AND impression <> ''"
        return f"""SELECT household, moment FROM ({self.events})
            SEMI JOIN ({ordered}) USING (household{", item" if by_item else ""})
            WHERE kind = 'clicks' OR clicked OR impression IN ({named})"""

    def is_near(self, by_item: bool) -> str:
        """A test for `events`."""
        changes = self._first_changes()
        timeless = f"""SELECT household, moment FROM ({self.events})
            SEMI JOIN {changes} USING (household) WHERE moment IS NULL"""
        window = f"to_seconds({seconds('', self.rules.windows.click)})"
        starts = materialised(
            self.connection,
            f"""SELECT household, min(coalesce(since, {NEVER})) - {window} - {_MARGIN} AS since
            FROM (FROM {changes} UNION ALL ({timeless})
                UNION ALL ({self._clicks_before_orders(changes, by_item)}))
            GROUP BY household""",
        )
        self.events = f"FROM ({self.events}) LEFT JOIN {starts} USING (household)"
        is_recent = "coalesce(moment, since) >= since"
        return _or_tied(self.connection, self.events, f"is_new OR {is_recent}")


def nearby(connection: Connection, rows: str, rules: Rules, traits: list[str]) -> Relation:
    """Of a log's `rows`, the new events and those that they can bear on.

    All assignments come along, and all pairs of ids, since they are few and say who is who.
    """
    reach = _Reach(connection, rows, rules)
    is_near = reach.is_near(by_item={*traits}.isdisjoint(BY_POSITION.values()))
    return materialised(
        connection,
        f"""SELECT * EXCLUDE (moment, household, since) FROM ({reach.events}) WHERE {is_near}
        UNION ALL BY NAME FROM ({rows}) WHERE kind = 'people' AND coalesce(ranker, trial) NOT NULL
        UNION ALL BY NAME SELECT *, 'people' AS kind FROM {reach.ids}""",
    )
