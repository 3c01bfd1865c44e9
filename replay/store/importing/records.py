"""The query that gives every log the same typed columns, with a row for each item or click."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from replay.notices import logger
from replay.reading.workspace import Workspace
from replay.store.importing import people
from replay.store.importing.activity import Activity, with_earlier, write_events
from replay.store.importing.attribution import Windows
from replay.store.importing.joining import Joined
from replay.store.importing.parsing import parsed
from replay.store.importing.shapes import Rows
from replay.store.importing.sources import Given, Sources, find_sources
from replay.store.manifest import STORED_LABELS, Store
from replay.system.database import name, one_row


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
        kind: " UNION ALL ".join(parsed(workspace, rows, metrics, kind == "shown") for rows in some)
        for kind, some in kinds.items()
    }
    measured = {
        kind: [metric for metric in metrics if any(metric in rows.roles.values for rows in some)]
        for kind, some in kinds.items()
    }
    return Activity(metrics, measured=measured, **sql)  # type: ignore[arg-type]


def _of_whole_rows(workspace: Workspace, sources: Sources, metrics: list[str]) -> list[Activity]:
    """For tables whose rows say both what was shown and what was clicked."""
    activities = []
    for shape in sources.shown:
        clicks, roles = [shape.clicks] if shape.clicks else [], shape.shown.roles.columns
        activity = _activity(workspace, metrics, shown=[shape.shown], clicks=clicks)
        if "visitor" in roles:
            activity = replace(activity, shown=people.with_guests(activity.shown, "user" in roles))
        activities.append(activity)
    return activities


def _filled_roles(workspace: Workspace, activity: Activity) -> set[str]:
    roles = ["time", "team", "visitor", *STORED_LABELS]
    counts = ", ".join(f"count({name(role)})" for role in roles)
    filled = one_row(workspace.connection, f"SELECT {counts} FROM ({activity.shown})")
    found = {role for role, count in zip(roles, filled, strict=True) if count}
    for rows in filter(None, (activity.shown, activity.clicks)):
        if one_row(workspace.connection, f"SELECT count(click_time) FROM ({rows})")[0]:
            found.add("click_time")
    return found


def _of_events(
    workspace: Workspace, store: Store, sources: Sources, metrics: list[str]
) -> tuple[Activity, Path]:
    """With the events that the store has kept, and the file of the new ones."""
    shown = [shape.shown for shape in sources.shown]
    clicks = sources.clicks + [shape.clicks for shape in sources.shown if shape.clicks]
    kinds = {"shown": shown, "clicks": clicks, "orders": sources.orders, "people": sources.people}
    new = _activity(workspace, metrics, **kinds)
    activity = with_earlier(workspace, store, new, events := write_events(workspace, new))
    activity = replace(activity, clicks_apart=sources.clicks_apart)
    rows = " UNION ALL ".join(
        f"SELECT visitor FROM ({sql})" for kind in kinds if (sql := getattr(activity, kind))
    )
    if one_row(workspace.connection, f"SELECT count(visitor) FROM ({rows})")[0]:
        activity = people.as_persons(workspace.connection, activity)
    if activity.people:
        activity = replace(activity, shown=people.with_assigned(activity.shown, activity.people))
    return activity, events


def records(
    workspace: Workspace, store: Store, given: Given, windows: Windows, missing: str | None
) -> Records:
    sources = find_sources(workspace, given, store)
    metrics = [*dict.fromkeys(metric for rows in sources.rows for metric in rows.roles.values)]
    numbered = any(shape.shown.is_numbered for shape in sources.shown)
    in_lists = all("__number" in shape.shown.table.columns for shape in sources.shown)
    if numbered and not in_lists:
        logger.warning(
            "There is no impression column, so each row is a ranking of one. That serves "
            "`compare` and train-variance. For a replay, add --map impression=COLUMN."
        )
    events, roles = None, {role for rows in sources.rows for role in rows.roles.columns}
    has_assignments = not sources.clicks_apart and store.assigned is not None
    if sources.clicks_apart or sources.people or has_assignments:
        activity, events = _of_events(workspace, store, sources, metrics)
        activities, roles = [activity], _filled_roles(workspace, activity)
    else:
        activities = _of_whole_rows(workspace, sources, metrics)
    if "visitor" in roles:
        roles.add("user")
    metrics = activities[0].metrics
    return Records(
        parts=[Joined(workspace, activity, windows, missing) for activity in activities],
        metrics=metrics,
        roles=roles,
        labels={r: bool(given.mapped.columns(r)) for r in STORED_LABELS if r in roles - {*metrics}},
        columns=sources.columns,
        counts=sources.counts,
        numbered=numbered,
        has_rankings=in_lists or not numbered,
        events=events,
        measured=activities[0].measured if events else {},
    )
