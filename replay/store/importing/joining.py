"""SQL that parses each role's column, and joins clicks and later events to what was shown."""

from collections import Counter
from typing import NamedTuple

from replay.errors import ReplayError
from replay.notices import logger
from replay.reading.cells import Column
from replay.reading.names import LABELS
from replay.reading.times import instant
from replay.reading.workspace import Workspace
from replay.store.importing.people import signed_in, with_guests
from replay.store.importing.shapes import Rows
from replay.system.database import name, one_row

#: The query of a log that has no column for one.
ONE_QUERY = "all"
#: The position of the row that stands for a search without results. Its item is null.
NO_POSITION = -1
_NEVER, _ALWAYS = "'-infinity'::TIMESTAMP", "'infinity'::TIMESTAMP"


class Group(NamedTuple):
    shown: list[Rows]
    clicks: list[Rows]
    later: list[Rows]


def _select(workspace: Workspace, rows: Rows, metrics: list[str], are_clicks: bool) -> str:
    """A click that lacks an id matches nothing, and is counted."""
    column = {role: Column(workspace, rows.table, c) for role, c in rows.roles.columns.items()}
    empty = "" if are_clicks else None
    parsers = {
        "impression": (lambda c: c.label(empty), "__serial::VARCHAR"),
        "query": (lambda c: c.label(""), f"'{ONE_QUERY}'"),
        "position": (Column.position, "NULL::BIGINT" if are_clicks else "1::BIGINT"),
        "item": (lambda c: c.label(empty), "NULL::VARCHAR"),
        "clicked": (Column.flag, "false"),
        "time": (instant, "NULL::TIMESTAMP"),
        "click_time": (instant, "NULL::TIMESTAMP"),
        **dict.fromkeys([*LABELS, "team"], (lambda c: f"nullif({c.text}, '')", "NULL::VARCHAR")),
    }
    for role in parsers.keys() & column.keys():
        if column[role].is_list:
            raise ReplayError(
                f"{rows.table.label}: column {column[role].name!r} holds lists, where the role "
                f"{role} takes one value. Choose another with --map, or unnest it with --sql."
            )
    parsed = {
        role: parse(column[role]) if role in column else default
        for role, (parse, default) in parsers.items()
    }
    if rows.is_empty != "false":
        no_item = column["item"].refuse("is no item, and yet it was clicked. Fill the item in.")
        parsed["item"] = (
            f"CASE WHEN NOT ({rows.is_empty}) THEN {parsed['item']} "
            f"WHEN {parsed['clicked']} THEN {no_item} END"
        )
        parsed["position"] = f"if({rows.is_empty}, {NO_POSITION}, {parsed['position']})"
    if "lists" in column and "__number" in rows.table.columns:
        # They are long, and one row of an impression is enough to carry them.
        parsed["lists"] = f"CASE WHEN coalesce(__number, 1) = 1 THEN {parsed['lists']} END"
    if "user" in column and "visitor" in column:
        parsed["user"] = signed_in(parsed["user"], parsed["visitor"])
    cells = [f"{sql} AS {name(role)}" for role, sql in parsed.items()]
    for index, metric in enumerate(metrics):
        source = rows.roles.values.get(metric)
        value = Column(workspace, rows.table, source).number() if source else "NULL::DOUBLE"
        cells.append(f"{value} AS value{index}")
    return f"SELECT {', '.join(cells)}, __rest AS rest, __file, __row FROM {rows.table.view}"


def _by_showing(shown: str, is_loose: bool) -> str:
    """Adds `id`, which tells apart the showings that share an impression's id, and their `start`.

    A showing starts when the top position appears again. If the id should be unique, one row alone
    is no showing: an item's event may fire again as it scrolls back into view. Nor are clicks.
    """
    alone = "true" if is_loose else "count(*) > 1"
    return f"""
        WITH shown AS MATERIALIZED ({shown}),
        moments AS (
            SELECT impression, time, min(position) AS top,
                {alone} AND NOT bool_and(clicked) AS whole
            FROM shown WHERE time NOT NULL GROUP BY impression, time),
        starts AS (
            SELECT impression, time AS start FROM moments WINDOW own AS (PARTITION BY impression)
            QUALIFY time = min(time) OVER own OR (whole AND top <= greatest(min(top) OVER own, 1))),
        counted AS (SELECT *, count(*) OVER (PARTITION BY impression) AS showings FROM starts)
        SELECT s.*, start, if(showings > 1, concat(s.impression, ' ', start), s.impression) AS id
        FROM shown AS s ASOF LEFT JOIN counted AS c
            ON s.impression = c.impression AND coalesce(s.time, {_ALWAYS}) >= c.start"""


def _with_later(
    workspace: Workspace, clicks: str, later: str, key: str, values: range
) -> tuple[str, int]:
    """Each later event as one more row of the latest click on its item, and how many have none.

    An event that names no impression goes by its user.
    """
    own = ", ".join(f"coalesce(l.value{index}, 0) AS value{index}" for index in values)
    after = f"coalesce(l.click_time, {_ALWAYS}) >= coalesce(c.click_time, {_NEVER})"
    joined = " UNION ALL ".join(
        f"SELECT c.* REPLACE ({own}, hash(l.rest, l.click_time) AS rest, l.__file AS __file, "
        f"l.__row AS __row), true AS later FROM (FROM ({later}) WHERE impression {test} '') AS l "
        f"ASOF JOIN ({clicks}) AS c ON l.{link} = c.{link} AND l.{key} = c.{key} AND {after}"
        for link, test in (("impression", "<>"), ("user", "="))
    )
    counts = f"SELECT (SELECT count(*) FROM ({later})) - (SELECT count(*) FROM ({joined}))"
    return f"SELECT *, false AS later FROM ({clicks}) UNION ALL {joined}", one_row(
        workspace.connection, counts
    )[0]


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
        example = (
            f"The first is at {workspace.place(file, row)}: impression {impression!r}, {key} "
            f"{target!r}. Write ids alike, since 7.0 is not 7, and check the roles with --map."
        )
        if unmatched == clicks:
            raise ReplayError(f"No click matches anything that was shown. {example}")
        logger.warning(f"Most clicks match nothing that was shown. {example}")
    return Counter(clicks_not_shown=not_shown, clicks_unknown_impression=unmatched - not_shown)


class Joined:
    """Each item shown, once for each of its clicks and later events."""

    def __init__(self, workspace: Workspace, group: Group, metrics: list[str]) -> None:
        self.shown, self.clicks, later = (
            " UNION ALL ".join(
                _select(workspace, rows, metrics, some is not group.shown) for rows in some
            )
            for some in group
        )
        ids = {role for rows in group.shown for role in rows.roles.columns} & {"user", "visitor"}
        if "visitor" in ids:
            self.shown = with_guests(self.shown, "user" in ids)
        self.counts, self.key = Counter[str](), "item"
        measured = [{metric for rows in some for metric in rows.roles.values} for some in group]
        self.values = [
            f"coalesce(c.value{n}, if(c.__row NOT NULL, 0, NULL)) AS value{n}"
            if metric in measured[2] - measured[1]
            else f"c.value{n}"
            if metric in measured[1]
            else f"if(c.later, 0, s.value{n}) AS value{n}"
            for n, metric in enumerate(metrics)
        ]
        if not self.clicks:
            return
        if not all("item" in rows.roles.columns for rows in group.clicks):
            self.key = "position"
            in_lists = group.shown[0].roles.columns.get("position") == "__number"
            if in_lists:
                (first,) = one_row(
                    workspace.connection, f"SELECT min(position) FROM ({self.clicks})"
                )
                logger.info(f"The clicks' positions count from {int(first != 0)}.")
                shifted = f"SELECT * REPLACE (position + {int(first == 0)} AS position) FROM "
                self.clicks, later = f"{shifted}({self.clicks})", later and f"{shifted}({later})"
        self.counts = _unmatched(workspace, self.shown, self.clicks, self.key)
        if later:
            self.clicks, lost = _with_later(
                workspace, self.clicks, later, self.key, range(len(metrics))
            )
            self.counts["values_without_click"] = lost
        else:
            self.clicks = f"SELECT *, false AS later FROM ({self.clicks})"

    def sql(self, showings: bool | None = None) -> str:
        """With `showings`, an id may cover several. It says whether the id is a loose one."""
        shown, key = f"SELECT *, impression AS id FROM ({self.shown})", self.key
        if showings is not None:
            shown = _by_showing(self.shown, showings)
        if not self.clicks:
            own = "id AS impression, hash(rest, time) AS rest"
            return f"SELECT * REPLACE ({own}), false AS later FROM ({shown})"
        clicks = f"SELECT *, impression AS id FROM ({self.clicks})"
        if showings is not None:
            # The first showing also takes clicks whose clocks were behind.
            start = f"if(start = min(start) OVER (PARTITION BY impression, {key}), NULL, start)"
            slots = f"SELECT DISTINCT impression, {key}, id, coalesce({start}, {_NEVER}) AS start"
            clicks = f"""SELECT c.*, s.id FROM ({self.clicks}) AS c
                ASOF JOIN ({slots} FROM ({shown})) AS s ON c.impression = s.impression
                    AND c.{key} = s.{key}
                    AND coalesce(c.time, c.click_time, {_ALWAYS}) >= s.start"""
        labels = ", ".join(f"s.{name(role)}" for role in LABELS)
        return f"""SELECT s.id AS impression, s.query, s.position, s.item, s.time, s.team, {labels},
            c.__row NOT NULL AS clicked, coalesce(c.later, false) AS later,
            coalesce(c.click_time, s.click_time) AS click_time, coalesce(c.rest, 0) AS rest,
            coalesce(c.__file, s.__file) AS __file, coalesce(c.__row, s.__row) AS __row
            {"".join(f", {value}" for value in self.values)}
            FROM ({shown}) s LEFT JOIN ({clicks}) c ON s.id = c.id AND s.{key} = c.{key}"""
