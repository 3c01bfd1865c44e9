"""The query that gives every log the same typed columns, with a row for each item or click."""

from collections import Counter
from dataclasses import dataclass

from replay.notices import logger
from replay.reading.columns import flattened
from replay.reading.names import LABELS, is_loose_id
from replay.reading.presets import Preset, preset
from replay.reading.ranker_lists import with_lists
from replay.reading.roles import Mapped, Roles, find_role, find_roles, missing_role, with_joined_ids
from replay.reading.workspace import Table, Workspace
from replay.store.importing import events
from replay.store.importing.joining import Group, Joined
from replay.store.importing.numbered import gathered
from replay.store.importing.shapes import Shaped, reshape
from replay.store.manifest import STORED_LABELS

_OF_LOG = ("impression", "query", "position", "item", "time", "team", *LABELS)
_OF_CLICKS = ("clicked", "clicked_items", "click_time")


@dataclass(frozen=True)
class Records:
    parts: list[Joined]
    metrics: list[str]
    has_time: bool
    has_click_time: bool
    numbered: bool
    #: The log's column for the item, which the features file may share.
    item_column: str
    counts: Counter[str]
    #: The labels that `sql` gives too, and whether the user named each one's column.
    labels: dict[str, bool]
    #: Whether the impression's id is one that often covers several showings, such as a session's.
    is_loose: bool
    #: Whether those are told apart. That is slow, so it is done only once some are found.
    by_showing: bool
    #: Whether the clicks come in rows of their own, and have no times.
    untimed_clicks: bool
    has_teams: bool
    #: Whether an impression can have several items. If not, none is a later page.
    has_rankings: bool
    #: The log's columns by role.
    columns: dict[str, str]

    @property
    def sql(self) -> str:
        """It gives impression, query, position, item, clicked, later, time, click_time, rest, the
        labels, the row's place, and value0, value1 and so on for `metrics`."""
        showings = self.is_loose if self.by_showing else None
        return " UNION ALL BY NAME ".join(f"({part.sql(showings)})" for part in self.parts)


def says_clicks(table: Table, mapped: Mapped) -> bool:
    return any(find_role(table, role, mapped) for role in _OF_CLICKS[:2])


def _log_roles(log: Preset, mapped: Mapped, has_click_table: bool, dwell: bool) -> Roles:
    table, of_clicks = log.table, () if has_click_table else _OF_CLICKS[: 2 + dwell]
    roles = find_roles(table, (*_OF_LOG, *of_clicks), log.under(mapped))
    if "clicked" in roles.columns and "clicked_items" in roles.columns:
        del roles.columns["clicked_items" if mapped.columns("clicked") else "clicked"]
    for role in LABELS.keys() & roles.columns.keys():
        if not mapped.columns(role) and table.columns[roles.columns[role]].id in ("list", "array"):
            del roles.columns[role]
    if "team" in roles.columns and roles.columns.get("ranker") == roles.columns["team"]:
        del roles.columns["ranker"]
    if roles.columns.get("impression") == "user_pseudo_id":
        roles.columns.setdefault("visitor", "user_pseudo_id")
    if "item" not in roles.columns:
        raise missing_role(table, "item")
    if has_click_table and "impression" not in roles.columns:
        raise missing_role(table, "impression", ", so that clicks can be joined to it")
    if not has_click_table and not {"clicked", "clicked_items"} & set(roles.columns):
        hint = ", the kind of each event with --map action=COLUMN, or a table with --clicks"
        raise missing_role(table, "clicked", hint)
    return roles


def _check_alike(tables: list[Table], found: list[Roles]) -> None:
    """Files that disagree on these roles would be mixed up in silence."""
    for role in ("impression", "query"):
        has = [role in roles.columns for roles in found]
        if any(has) and not all(has):
            hint = f", since {tables[has.index(True)].label} has one"
            raise missing_role(tables[has.index(False)], role, hint)


def _prepared(
    workspace: Workspace,
    tables: list[Table],
    click_tables: list[Table] | None,
    mapped: Mapped,
    actions: events.Actions,
) -> tuple[list[Preset], list[Preset] | None]:
    """The tables of what was shown, and those of clicks. A table of events gives one of each."""
    logs, clicks = (
        [with_joined_ids(workspace, flattened(workspace, table), mapped) for table in some]
        for some in (tables, click_tables or [])
    )
    logs = [with_lists(workspace, gathered(workspace, table, mapped), mapped) for table in logs]
    mapped.check_found(logs + clicks)
    shown, others = [], [preset(workspace, table) for table in clicks]
    for log in (preset(workspace, table) for table in logs):
        needed = click_tables is None and not says_clicks(log.table, mapped)
        may_be = needed or click_tables is not None
        both = events.split(workspace, log, mapped, actions, needed) if may_be else None
        shown.append(both[0] if both else log)
        if both and needed:
            others.append(both[1])
    return shown, others if others or click_tables is not None else None


def records(
    workspace: Workspace,
    tables: list[Table],
    click_tables: list[Table] | None,
    mapped: Mapped,
    actions: events.Actions,
    dwell: bool,
) -> Records:
    logs, of_clicks = _prepared(workspace, tables, click_tables, mapped, actions)
    found = [_log_roles(log, mapped, of_clicks is not None, dwell) for log in logs]
    _check_alike([log.table for log in logs], found)
    shapes: list[Shaped] = []
    for log, roles in zip(logs, found, strict=True):
        logger.info(roles.describe(log.table))
        shapes.append(reshape(workspace, log.table, roles))
    counts = Counter[str]()

    groups = [Group([shape.shown], [shape.clicks] if shape.clicks else [], []) for shape in shapes]
    if of_clicks is not None:
        read = [events.read(workspace, table, mapped, found[0], actions) for table in of_clicks]
        later = [one.later for one in read if one.later]
        groups = [Group([shape.shown for shape in shapes], [one.clicks for one in read], later)]
        counts["other_events"] = sum(one.others for one in read)
    every = [rows.roles for group in groups for some in group for rows in some]
    for roles in every:
        if dwell and "clicked" in roles.columns and "time" in roles.columns:
            roles.columns.setdefault("click_time", roles.columns["time"])
    metrics = list(dict.fromkeys(metric for roles in (*found, *every) for metric in roles.values))
    parts = [Joined(workspace, group, metrics) for group in groups]
    for part in parts:
        counts.update(part.counts)

    numbered, in_lists = (
        "impression" not in found[0].columns,
        ["__number" in s.shown.table.columns for s in shapes],
    )
    if numbered and not all(in_lists):
        logger.warning(
            "There is no impression column, so each row is a ranking of one. That serves "
            "train-variance and `simulate news`. For a replay, add --map impression=COLUMN."
        )
    given = {role for roles in found for role in roles.columns}
    if "visitor" in given:
        given.add("user")
    has_click_time = any("click_time" in roles.columns for roles in every)
    return Records(
        parts=parts,
        metrics=metrics,
        has_time=any("time" in roles.columns for roles in every),
        has_click_time=has_click_time,
        numbered=numbered,
        item_column=found[0].columns["item"],
        counts=counts,
        labels={
            role: bool(mapped.columns(role))
            for role in STORED_LABELS
            if role not in metrics and role in given
        },
        is_loose=all(in_lists) or is_loose_id(found[0].columns.get("impression", "")),
        by_showing=found[0].columns.get("impression") == "user_pseudo_id",
        has_teams=any("team" in roles.columns for roles in found),
        has_rankings=not numbered or all(in_lists),
        columns=found[0].columns,
        untimed_clicks=of_clicks is not None and not has_click_time,
    )
