"""Giving each click that was logged apart its place: a showing, and a position in it."""

from collections import Counter

from replay.errors import ReplayError
from replay.ingest.events.activity import Traits
from replay.ingest.events.attribution import Link, with_cause
from replay.ingest.workspace import Workspace
from replay.notices import logger
from replay.system.database import Relation

BY_POSITION = {"clicks": "clicks by position", "orders": "orders by position"}


def key_of(kind: str, events: Relation, traits: Traits) -> str:
    """The column by which these clicks or orders say what they are about."""
    without_item = f"FROM {events} WHERE item IS NULL AND position NOT NULL"
    return "position" if traits.has(BY_POSITION[kind], without_item) else "item"


def _check_unambiguous(workspace: Workspace, clicks: Relation, slots: Relation, key: str) -> None:
    """Under an id of several showings, a click must say whose it is, and when it came."""
    shared = f"""SELECT impression, {key}, min("user") < max("user") AS has_users,
            count(DISTINCT id) > count(DISTINCT "user") AS has_times
        FROM {slots} GROUP BY ALL HAVING min(id) < max(id)"""
    sql = f"""SELECT has_users AND c."user" IS NULL AS lacks_user, impression, __file, __row
        FROM {clicks} AS c JOIN ({shared}) USING (impression, {key})
        WHERE lacks_user OR (has_times AND coalesce(time, click_time) IS NULL)
        ORDER BY __file, __row LIMIT 1"""
    for lacks_user, impression, file, row in workspace.db.rows(sql):
        covers, lacks, role = "showings at different times", "time", "click_time"
        if lacks_user:
            covers, lacks, role = "showings to several users", "user", "clicks.user"
        raise ReplayError(
            f"{workspace.place(file, row)}: the id {impression!r} covers {covers}, and this click "
            f"has no {lacks} to tell which it belongs to. Add --map {role}=COLUMN, or an id for "
            "each showing with --map impression=COLUMN,COLUMN."
        )


def _with_showing(clicks: Relation, slots: Relation, key: str, window: str, lists: bool) -> str:
    """A click goes to the impression that it names. Without one, it goes to its user's latest list
    with its item and, if `lists` have names and it gives one, with that name."""
    named = with_cause(
        f"""(SELECT * REPLACE (coalesce(time, click_time) AS click_time), click_time AS own_time
        FROM {clicks} WHERE impression <> '')""",
        slots,
        [
            Link(("impression", "user", key), is_timeless=True),
            Link(("impression", key), is_timeless=True),
        ],
    )
    by_person = with_cause(
        f"""(SELECT * REPLACE (coalesce({"list" if lists else "NULL"}, '') AS list)
        FROM {clicks} WHERE impression = '')""",
        f"(SELECT * REPLACE (unnest(list_distinct(['', list])) AS list) FROM {slots})",
        [Link(("user", key, "list"), window), Link(("visitor", key, "list"), window)],
    )
    return f"""SELECT * EXCLUDE (own_time) REPLACE (own_time AS click_time) FROM {named}
        UNION ALL BY NAME {by_person}"""


def _with_position(caused: Relation, slots: Relation, key: str) -> str:
    """Where a list has two variants of an item, the click's variant or position tells which."""
    who = 'coalesce(c."user", cause.user) AS "user", coalesce(c.visitor, cause.visitor) AS visitor'
    best = """coalesce(s.item_variant = c.item_variant, false) DESC,
        coalesce(s.position = c.position, false) DESC, s.position"""
    return f"""SELECT c.* EXCLUDE (cause) REPLACE (
            {who}, s.impression AS impression, s.item AS item, s.position AS position), s.id
        FROM {caused} AS c JOIN {slots} AS s ON s.id = cause.id AND s.{key} = c.{key}
        QUALIFY row_number() OVER (PARTITION BY c.rowid ORDER BY {best}) = 1"""


def unmatched(
    workspace: Workspace,
    lost: Relation,
    clicks: Relation,
    shown: Relation,
    key: str,
    is_strict: bool,
) -> Counter[str]:
    """Count the `lost` among the `clicks`. If all are, and it `is_strict`, refuse them."""
    db = workspace.db
    count, first = db.row(f"SELECT count(*), min((__file, __row, impression, {key})) FROM {lost}")
    if not count:
        return Counter()
    not_shown, of_others, total = (
        db.value(f"SELECT count(*) FROM ({rows})")
        for rows in (
            f"FROM {lost} SEMI JOIN {shown} USING (impression)",
            f"FROM {lost} SEMI JOIN {shown} USING (impression, {key})",
            f"FROM {clicks}",
        )
    )
    if 2 * count > total:
        file, row, impression, target = first
        where = f"impression {impression!r}," if impression else "no recent list of its user has"
        remedy = "Write ids alike in both places, and check the roles with --map."
        if impression and not db.has_rows(f"FROM {shown} WHERE made IS NOT true"):
            remedy = "No list has an id. Join clicks by their user alone, with --map impression="
        if 2 * of_others > count:
            remedy = (
                "That impression is another user's. Write users' ids alike, or go by the "
                "impression alone with --map clicks.user= --map clicks.visitor="
            )
        example = f"The first is at {workspace.place(file, row)}: {where} {key} {target!r}."
        if count == total and is_strict:
            raise ReplayError(f"No click matches anything that was shown. {example} {remedy}")
        logger.warning(f"Most clicks match nothing that was shown. {example} {remedy}")
    return Counter(
        clicks_not_shown=not_shown - of_others,
        clicks_of_other_users=of_others,
        clicks_unknown_impression=count - not_shown,
    )


def placed(
    workspace: Workspace,
    clicks: Relation,
    shown: Relation,
    window: str,
    traits: Traits,
    is_strict: bool,
) -> tuple[Relation, Counter[str]]:
    """The clicks that belong to something shown, each with its `id` and its `position`."""
    db = workspace.db
    clicks = db.table(f"FROM {clicks}")
    key = key_of("clicks", clicks, traits)
    lists = traits.has("named lists", f"FROM {shown} WHERE list NOT NULL")
    could_be_clicked = " OR ".join(
        f"hash({link}, {key}) IN (SELECT hash({link}, {key}) FROM {clicks} WHERE {test})"
        for link, test in (
            ("impression", "impression <> ''"),
            ('"user"', "impression = '' AND \"user\" NOT NULL"),
            ("visitor", "impression = '' AND visitor NOT NULL"),
        )
    )
    slots = db.table(
        f"""SELECT DISTINCT impression, id, start AS time, "user", visitor, list, item,
            item_variant, position
        FROM {shown} WHERE {could_be_clicked}"""
    )
    _check_unambiguous(workspace, clicks, slots, key)
    caused = db.table(_with_showing(clicks, slots, key, window, lists))
    lost = f"(FROM {caused} WHERE cause IS NULL)"
    counts = unmatched(workspace, lost, clicks, shown, key, is_strict)
    return db.table(_with_position(caused, slots, key)), counts
