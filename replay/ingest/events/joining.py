"""SQL that puts each click, and each order, on the row of what was shown."""

from dataclasses import dataclass

from replay.ingest.events.activity import Activity
from replay.ingest.events.showings import showings_of, with_showings
from replay.ingest.names import LABELS
from replay.store.manifest import kept_column
from replay.system.database import name


@dataclass(frozen=True)
class Joined:
    """Each item shown, once for each of its clicks and orders.

    Clicks that were linked have a position. Others stand in their list's row, and have an item.
    """

    activity: Activity
    is_linked: bool

    def _value(self, index: int, metric: str) -> str:
        value = f"value{index}"
        if self.activity.measures("orders", metric):  # A click without an order is worth 0.
            return f"coalesce(c.{value}, if(c.__row NOT NULL, 0, NULL)) AS {value}"
        if self.activity.measures("clicks", metric):
            return f"c.{value}"
        return f"if(c.later, 0, s.{value}) AS {value}"

    def sql(self, by_showing: bool) -> str:
        """Unless it is `by_showing`, each id is taken for one impression."""
        activity = self.activity
        shown = f"SELECT *, impression AS id FROM {activity.shown}"
        if by_showing and not self.is_linked:
            showings = showings_of(activity.shown, by_query=False)
            shown = f"FROM {with_showings(activity.shown, showings)}"
        if not activity.clicks:
            own = "id AS impression, hash(rest, time) AS rest"
            return f"SELECT * REPLACE ({own}), false AS later FROM ({shown})"
        clicks, keys = activity.clicks, ["impression", "position"]
        if not self.is_linked:
            clicks = f"(SELECT *, false AS later FROM {clicks})"
            keys = ["__file", "__row", "item"] if by_showing else ["impression", "item"]
        labels = [*LABELS, *map(kept_column, activity.kept)]
        values = "".join(f", {self._value(*both)}" for both in enumerate(activity.metrics))
        return f"""SELECT s.id AS impression, s.query, s.position, s.item, s.time, s.team,
            {", ".join(f"s.{name(label)}" for label in labels)},
            c.__row NOT NULL AS clicked, coalesce(c.later, false) AS later,
            coalesce(c.click_time, s.click_time) AS click_time, coalesce(c.rest, 0) AS rest,
            coalesce(c.__file, s.__file) AS __file, coalesce(c.__row, s.__row) AS __row {values}
            FROM ({shown}) s LEFT JOIN {clicks} c
                ON {" AND ".join(f"s.{key} = c.{key}" for key in keys)}"""
