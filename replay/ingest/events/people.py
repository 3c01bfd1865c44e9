"""Who a row is about. Exports have an id for signed-in users, and an anonymous one for all."""

from replay.ingest.events.activity import Activity
from replay.system.database import Database, Relation


def with_guests(rows: Relation, some_sign_in: bool) -> Relation:
    """`rows`, in which a guest's `user` is the anonymous id.

    Both kinds of id may be small numbers, so a guest's is marked where another person has it.
    """
    guest = "visitor"
    if some_sign_in:
        taken = f'SELECT "user" FROM {rows} WHERE "user" <> coalesce(visitor, \'\')'
        guest = f"if(visitor IN ({taken}), 'guest ' || visitor, visitor)"
    return f'(SELECT * REPLACE (coalesce("user", {guest}) AS "user") FROM {rows})'


def persons_of(ids: str) -> str:
    """SQL for the `person` that each `visitor` is, given all pairs of `ids` that were logged.

    An anonymous id stands for the one user who signed in with it. If none or several did, it is a
    guest's.
    """
    return f"""WITH ids AS MATERIALIZED ({ids})
        SELECT visitor, CASE WHEN min("user") = max("user") THEN min("user")
            WHEN visitor IN (SELECT "user" FROM ids WHERE "user" <> visitor)
                THEN 'guest ' || visitor
            ELSE visitor END AS person
        FROM ids WHERE visitor NOT NULL GROUP BY visitor"""


def as_persons(db: Database, activity: Activity) -> Activity:
    """Each row's `user` is one id for the person, before and after signing in."""
    kinds = activity.kinds
    ids = " UNION ".join(f'SELECT DISTINCT "user", visitor FROM {rows}' for rows in kinds.values())
    persons = db.table(persons_of(ids))
    named = {
        kind: f"""(SELECT r.* REPLACE (coalesce(r."user", person) AS "user")
            FROM {rows} AS r LEFT JOIN {persons} AS p ON r.visitor = p.visitor)"""
        for kind, rows in kinds.items()
    }
    return activity.having(named)


def are_two_persons(one: str, other: str) -> str:
    """SQL for whether two rows, after `as_persons`, are surely not about the same person.

    A guest may be any user who has no other anonymous id to show.
    """
    guests = " OR ".join(
        f"coalesce({row}.user IN ({row}.visitor, 'guest ' || {row}.visitor), false)"
        for row in (one, other)
    )
    return f"""coalesce({one}.user <> {other}.user
        AND (coalesce({one}.visitor <> {other}.visitor, false) OR NOT ({guests})), false)"""
