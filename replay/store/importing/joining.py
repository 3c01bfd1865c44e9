"""SQL that joins clicks and orders to what was shown."""

from collections import Counter

from replay.errors import ReplayError
from replay.notices import logger
from replay.reading.names import LABELS
from replay.reading.workspace import Workspace
from replay.store.importing.activity import Activity
from replay.store.importing.attribution import Windows, clicks_by_person
from replay.store.importing.orders import Orders
from replay.store.importing.parsing import ALWAYS, NEVER
from replay.system.database import name, one_row

#: Under an id that covers several showings, a row after so many quiet minutes begins a new one.
NEW_VISIT = 30


def _by_showing(shown: str) -> str:
    """Adds `id`, which tells apart the showings that share an impression's id, and their `start`.

    A showing starts when the top position appears again. If the id should be unique, one row alone
    is no showing: an item's event may fire again as it scrolls back into view. Nor are clicks,
    unless they come long after.
    """
    return f"""
        WITH shown AS MATERIALIZED ({shown}),
        moments AS (
            SELECT impression, time, min(position) AS top, bool_or(loose) AS any_loose,
                (any_loose OR count(*) > 1) AND NOT bool_and(clicked) AS whole
            FROM shown WHERE time NOT NULL GROUP BY impression, time),
        starts AS (
            SELECT impression, time AS start FROM moments WINDOW own AS (PARTITION BY impression)
            QUALIFY time = min(time) OVER own
                OR (whole AND top <= greatest(min(top) OVER own, 1))
                OR (any_loose
                    AND time - lag(time) OVER (own ORDER BY time) > INTERVAL {NEW_VISIT} MINUTE)),
        counted AS (SELECT *, count(*) OVER (PARTITION BY impression) AS showings FROM starts)
        SELECT s.*, start, if(showings > 1, concat(s.impression, ' ', start), s.impression) AS id
        FROM shown AS s ASOF LEFT JOIN counted AS c
            ON s.impression = c.impression AND coalesce(s.time, {ALWAYS}) >= c.start"""


def _unmatched(workspace: Workspace, left: str, right: str, key: str) -> Counter[str]:
    same, connection = f"s.impression = c.impression AND s.{key} = c.{key}", workspace.connection
    lost = f"FROM ({right}) c ANTI JOIN ({left}) s ON {same}"
    unmatched, first = one_row(
        connection, f"SELECT count(*), min((__file, __row, impression, {key})) {lost}"
    )
    if not unmatched:
        return Counter()
    known = f"SELECT count(*) FROM ({lost}) SEMI JOIN ({left}) USING (impression)"
    not_shown, clicks = one_row(connection, f"SELECT ({known}), (SELECT count(*) FROM ({right}))")
    if 2 * unmatched > clicks:
        file, row, impression, target = first
        where = f"impression {impression!r}," if impression else "no recent list of its user has"
        example = (
            f"The first is at {workspace.place(file, row)}: {where} {key} {target!r}. Write ids "
            "alike, since 7.0 is not 7, and check the roles with --map."
        )
        if unmatched == clicks:
            raise ReplayError(f"No click matches anything that was shown. {example}")
        logger.warning(f"Most clicks match nothing that was shown. {example}")
    return Counter(clicks_not_shown=not_shown, clicks_unknown_impression=unmatched - not_shown)


class Joined:
    """Each item shown, once for each of its clicks and orders."""

    def __init__(
        self, workspace: Workspace, activity: Activity, windows: Windows, missing: str | None
    ) -> None:
        self.activity, self.key, self.counts = activity, "item", Counter[str]()
        #: Sentences on how much of the orders' value was credited to clicks.
        self.credited: list[str] = []
        self.clicks = activity.clicks or f"FROM ({activity.shown}) LIMIT 0"
        if not (activity.clicks or activity.clicks_apart):
            return
        connection, shown = workspace.connection, activity.shown
        by_position, by_person = one_row(
            connection,
            f"SELECT bool_or(item IS NULL), bool_or(impression = '') FROM ({self.clicks})",
        )
        self.key = key = "position" if by_position else "item"
        if by_person:
            resolved = clicks_by_person(shown, self.clicks, key, windows.click)
            connection.execute(f"CREATE OR REPLACE TEMP TABLE resolved_clicks AS {resolved}")
            self.clicks = "FROM resolved_clicks"
        self.counts = _unmatched(workspace, shown, self.clicks, key)
        # A click may name its impression alone, and an order its buyer alone.
        who = 'coalesce(c."user", s."user") AS "user", coalesce(c.visitor, s.visitor) AS visitor'
        matched = f"""SELECT DISTINCT c.impression, c.{key}, c.click_time, {who}
            FROM ({self.clicks}) AS c JOIN ({shown}) AS s USING (impression, {key})"""
        self.clicks = f"SELECT *, false AS later FROM ({self.clicks})"
        if activity.orders:
            orders = Orders(workspace, activity, missing)
            lines, self.credited = orders.credit(matched, key, windows.order)
            self.clicks += f" UNION ALL BY NAME SELECT *, true AS later FROM ({lines})"
            self.counts += orders.counts

    def _value(self, index: int, metric: str) -> str:
        value = f"value{index}"
        if self.activity.measures("orders", metric):  # A click without an order is worth 0.
            return f"coalesce(c.{value}, if(c.__row NOT NULL, 0, NULL)) AS {value}"
        if self.activity.measures("clicks", metric):
            return f"c.{value}"
        return f"if(c.later, 0, s.{value}) AS {value}"

    def sql(self, by_showing: bool) -> str:
        """Unless it is `by_showing`, each id is taken for one impression."""
        activity, key = self.activity, self.key
        shown = f"SELECT *, impression AS id FROM ({activity.shown})"
        if by_showing:
            shown = _by_showing(activity.shown)
        if not (activity.clicks or activity.clicks_apart):
            own = "id AS impression, hash(rest, time) AS rest"
            return f"SELECT * REPLACE ({own}), false AS later FROM ({shown})"
        clicks = f"SELECT *, impression AS id FROM ({self.clicks})"
        if by_showing:
            # The first showing also takes clicks whose clocks were behind.
            start = f"if(start = min(start) OVER (PARTITION BY impression, {key}), NULL, start)"
            slots = f"SELECT DISTINCT impression, {key}, id, coalesce({start}, {NEVER}) AS start"
            clicks = f"""SELECT c.*, s.id FROM ({self.clicks}) AS c
                ASOF JOIN ({slots} FROM ({shown})) AS s ON c.impression = s.impression
                    AND c.{key} = s.{key}
                    AND coalesce(c.time, c.click_time, {ALWAYS}) >= s.start"""
        labels = ", ".join(f"s.{name(role)}" for role in LABELS)
        values = "".join(f", {self._value(*both)}" for both in enumerate(activity.metrics))
        return f"""SELECT s.id AS impression, s.query, s.position, s.item, s.time, s.team, {labels},
            c.__row NOT NULL AS clicked, coalesce(c.later, false) AS later,
            coalesce(c.click_time, s.click_time) AS click_time, coalesce(c.rest, 0) AS rest,
            coalesce(c.__file, s.__file) AS __file, coalesce(c.__row, s.__row) AS __row {values}
            FROM ({shown}) s LEFT JOIN ({clicks}) c ON s.id = c.id AND s.{key} = c.{key}"""
