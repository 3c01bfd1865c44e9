"""An impression is one showing. This tells apart the showings that share an id."""

from replay.system.database import Database, Relation

#: Under an id that covers several showings, a row after so many quiet minutes begins a new one.
NEW_VISIT = 30
_MOMENT = ("impression", '"user"', "query", "time")


def _varies(column: str, window: str) -> str:
    return f"coalesce(min({column}) OVER {window} <> max({column}) OVER {window}, false)"


def showings_of(shown: Relation, by_query: bool) -> Relation:
    """A row for each logged id, user, query and time, with the `id` and `start` of its showing.

    An id that several users share is split among them, and so is a loose one among its queries.
    With `by_query`, any id is.

    A showing starts when the top position appears again. If the id should be unique, one row alone
    is no showing: an item's event may fire again as it scrolls back into view. Nor are clicks,
    unless they come long after.
    """
    return f"""(
        WITH moments AS (
            SELECT {", ".join(_MOMENT)}, min(visitor) AS visitor, min(position) AS top,
                bool_or(loose) AS is_loose, coalesce(bool_or(made), false) AS is_made,
                count("offset") > 0 AS is_later_page,
                (is_loose OR count(*) > 1) AND NOT bool_and(clicked) AS is_whole
            FROM {shown} GROUP BY {", ".join(_MOMENT)}),
        placed AS (
            SELECT *, top <= coalesce(min(top) FILTER (top >= 0) OVER logged, 0) AS at_top
            FROM moments WINDOW logged AS (PARTITION BY impression)),
        split AS (
            SELECT *,
                if({_varies('if(at_top OR is_loose, "user", NULL)', "logged")}, "user", NULL)
                    AS owner,
                if((is_loose OR {by_query}) AND {_varies("nullif(query, '')", "logged")},
                    query, NULL) AS asked
            FROM placed WINDOW logged AS (PARTITION BY impression)),
        marked AS (
            SELECT *, lag(time) OVER own IS NULL OR (is_whole AND at_top)
                OR (is_loose AND time - lag(time) OVER own > INTERVAL {NEW_VISIT} MINUTE) AS starts
            FROM split WINDOW own AS (PARTITION BY impression, owner, asked ORDER BY time)),
        timed AS (
            SELECT *,
                max(if(starts, time, NULL)) OVER (own ORDER BY time) AS start,
                {_varies("if(starts, time, NULL)", "own")} AS is_repeated
            FROM marked WINDOW own AS (PARTITION BY impression, owner, asked))
        SELECT {", ".join(_MOMENT)}, visitor, start, is_later_page, is_made,
            if(is_made, concat_ws(' ', impression, start),
                concat_ws(' ', impression, owner, asked, if(is_repeated, start, NULL))) AS id
        FROM timed)"""


def with_showings(shown: Relation, showings: Relation, *columns: str) -> Relation:
    """`shown`, with the `id` and `start` of each row's showing, and any further `columns`."""
    same = " AND ".join(f"s.{key} IS NOT DISTINCT FROM m.{key}" for key in _MOMENT)
    added = ", ".join(f"m.{column}" for column in ("id", "start", *columns))
    return f"(SELECT s.*, {added} FROM {shown} AS s JOIN {showings} AS m ON {same})"


def with_pages_joined(db: Database, shown: Relation, showings: Relation) -> Relation:
    """A later page that was logged under an id of its own joins its user's last search.

    It stays apart if the two disagree on where an item stood.
    """
    if not db.has_rows(f"FROM {showings} WHERE is_later_page"):
        return showings
    pairs = db.table(
        f"""SELECT DISTINCT page.id, head.id AS head
        FROM (FROM {showings} WHERE is_later_page) AS page
        ASOF JOIN (FROM {showings} WHERE NOT is_later_page) AS head
            ON page.user = head.user AND page.query = head.query AND page.time >= head.time
        WHERE page.time - head.time <= INTERVAL {NEW_VISIT} MINUTE"""
    )
    slots = f"""SELECT DISTINCT coalesce(head, id) AS head, item, position
        FROM {with_showings(shown, showings)} LEFT JOIN {pairs} USING (id)
        WHERE coalesce(head, id) IN (SELECT head FROM {pairs})"""
    sound = f"""SELECT head FROM ({slots}) GROUP BY head
        HAVING count(*) = count(DISTINCT item) AND count(*) = count(DISTINCT position)"""
    return db.table(
        f"""SELECT s.* REPLACE (coalesce(head, s.id) AS id) FROM {showings} AS s
        LEFT JOIN (SELECT id, min(head) AS head FROM {pairs} WHERE head IN ({sound}) GROUP BY id)
            USING (id)"""
    )
