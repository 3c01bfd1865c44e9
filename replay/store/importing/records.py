"""The query that gives every log the same typed columns, with a row for each item or click."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from replay.notices import logger
from replay.reading.workspace import Workspace
from replay.store.importing import people
from replay.store.importing.activity import Activity, with_earlier, write_events
from replay.store.importing.clicks import unmatched
from replay.store.importing.joining import Joined
from replay.store.importing.linking import Rules, link, of_experiment
from replay.store.importing.parsing import parsed
from replay.store.importing.repeats import without_repeats
from replay.store.importing.shapes import Rows
from replay.store.importing.sources import Given, Sources, find_sources
from replay.store.manifest import STORED_LABELS, Store, kept_column
from replay.system.database import has_rows, name, one_row


@dataclass(frozen=True)
class Records:
    parts: list[Joined]
    metrics: list[str]
    #: The roles that any row has.
    roles: set[str]
    #: The labels that `sql` gives too, and whether the user named each one's column.
    labels: dict[str, bool]
    #: The log's columns by role.
    columns: dict[str, str]
    #: What this import left out before any join.
    counts: Counter[str]
    numbered: bool
    #: Whether an impression can have several items. If not, none is a later page.
    has_rankings: bool
    #: Whether the showings under one id are told apart. That is slow, so it is done only once some
    #: are found. Then `further_showings` counts them.
    by_showing: bool = False
    further_showings: int = 0
    #: Where events are kept: this import's, and the metrics of each kind of event.
    events: Path | None = None
    measured: dict[str, list[str]] = field(default_factory=dict)
    #: What linking them left out or merged, and SQL for the orders and the assignments.
    linking_counts: Counter[str] = field(default_factory=Counter)
    orders: str | None = None
    assigned: str | None = None

    @property
    def has_time(self) -> bool:
        return "time" in self.roles

    @property
    def has_click_time(self) -> bool:
        return "click_time" in self.roles

    @property
    def has_teams(self) -> bool:
        return "team" in self.roles

    @property
    def sql(self) -> str:
        """It gives impression, query, position, item, clicked, later, time, click_time, rest, the
        labels, the row's place, and value0, value1 and so on for `metrics`."""
        return " UNION ALL BY NAME ".join(f"({part.sql(self.by_showing)})" for part in self.parts)


def _activity(workspace: Workspace, metrics: list[str], **kinds: list[Rows]) -> Activity:
    sql = {
        kind: " UNION ALL BY NAME ".join(parsed(workspace, rows, metrics, kind) for rows in some)
        for kind, some in kinds.items()
    }
    measured = {
        kind: [metric for metric in metrics if any(metric in rows.roles.values for rows in some)]
        for kind, some in kinds.items()
    }
    kept = tuple(dict.fromkeys(stored for rows in kinds["shown"] for stored in rows.roles.kept))
    return Activity(metrics, measured=measured, kept=kept, **sql)


def _of_whole_rows(
    workspace: Workspace, sources: Sources, metrics: list[str], rules: Rules, counts: Counter[str]
) -> list[Activity]:
    """For tables whose rows say both what was shown and what was clicked."""
    activities = []
    for shape in sources.shown:
        clicks, roles = [shape.clicks] if shape.clicks else [], shape.shown.roles.columns
        activity = _activity(workspace, metrics, shown=[shape.shown], clicks=clicks)
        if "visitor" in roles:
            activity = replace(activity, shown=people.with_guests(activity.shown, "user" in roles))
        if "event_id" in roles:
            activity, repeats = without_repeats(workspace.connection, activity)
            counts["repeated_events"] += repeats
        if clicks:
            lost = f"FROM ({activity.clicks}) ANTI JOIN ({activity.shown}) USING (impression, item)"
            counts += unmatched(workspace, lost, activity.clicks, activity.shown, "item", True)
        activity, others = of_experiment(workspace, activity, rules)
        counts["other_experiments"] += others
        activities.append(activity)
    return activities


def _filled_roles(workspace: Workspace, activity: Activity) -> set[str]:
    connection, tables = workspace.connection, [*filter(None, (activity.shown, activity.clicks))]
    roles = ["time", "team", *STORED_LABELS]
    counts = ", ".join(f"count({name(role)})" for role in roles)
    filled = one_row(connection, f"SELECT {counts} FROM ({activity.shown})")
    found = {role for role, count in zip(roles, filled, strict=True) if count}
    if any(has_rows(connection, f"FROM ({rows}) WHERE click_time NOT NULL") for rows in tables):
        found.add("click_time")
    return found


def _all_events(
    workspace: Workspace, store: Store, sources: Sources, metrics: list[str]
) -> tuple[Activity, Path]:
    """With the events that the store has kept, and the file of the new ones."""
    shown = [shape.shown for shape in sources.shown]
    clicks = sources.clicks + [shape.clicks for shape in sources.shown if shape.clicks]
    kinds = {"shown": shown, "clicks": clicks, "orders": sources.orders, "people": sources.people}
    new = _activity(workspace, metrics, **kinds)
    events = write_events(workspace, new)
    return with_earlier(workspace, store, new, events), events


def records(workspace: Workspace, store: Store, given: Given, rules: Rules) -> Records:
    sources = find_sources(workspace, given, store)
    metrics = [*dict.fromkeys(metric for rows in sources.rows for metric in rows.roles.values)]
    numbered = any(shape.shown.is_numbered for shape in sources.shown)
    in_lists = all("__number" in shape.shown.table.columns for shape in sources.shown)
    if numbered and not in_lists:
        logger.warning(
            "There is no impression column, so each row is a ranking of one. That serves "
            "`compare` and train-variance. For a replay, add --map impression=COLUMN."
        )
    events, linked = None, None
    are_apart = sources.clicks_apart or sources.people or sources.orders
    if are_apart or store.assigned or store.orders:
        activity, events = _all_events(workspace, store, sources, metrics)
        linked = link(workspace, activity, rules)
        activities, roles = [linked.activity], _filled_roles(workspace, linked.activity)
    else:
        activities = _of_whole_rows(workspace, sources, metrics, rules, sources.counts)
        roles = {role for rows in sources.rows for role in rows.roles.columns}
    if "visitor" in roles:
        roles.add("user")
    metrics = activities[0].metrics
    labels = {r: bool(given.mapped.columns(r)) for r in STORED_LABELS if r in roles - {*metrics}}
    labels |= {kept_column(stored): True for one in activities for stored in one.kept}
    return Records(
        parts=[Joined(activity, is_linked=linked is not None) for activity in activities],
        metrics=metrics,
        roles=roles,
        labels=labels,
        columns=sources.columns,
        counts=sources.counts + Counter(damaged_lines=workspace.damaged),
        numbered=numbered,
        has_rankings=in_lists or not numbered,
        by_showing=linked is not None,
        events=events,
        measured=activities[0].measured if linked else {},
        linking_counts=linked.counts if linked else Counter(),
        orders=linked.orders if linked else None,
        assigned=linked.assigned if linked else None,
    )
