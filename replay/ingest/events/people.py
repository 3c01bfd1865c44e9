"""Who a row is about. Exports have an id for signed-in users, and an anonymous one for all."""

from dataclasses import replace

from replay.ingest.events.activity import KINDS, Activity
from replay.system.database import Connection, materialised


def with_guests(rows: str, some_sign_in: bool) -> str:
    """`rows`, in which a guest's `user` is the anonymous id.

    Both kinds of id may be small numbers, so a guest's is marked where another person has it.
    """
    guest = "visitor"
    if some_sign_in:
        taken = f'SELECT "user" FROM ({rows}) WHERE "user" <> coalesce(visitor, \'\')'
        guest = f"if(visitor IN ({taken}), 'guest ' || visitor, visitor)"
    return f'SELECT * REPLACE (coalesce("user", {guest}) AS "user") FROM ({rows})'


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


def as_persons(connection: Connection, activity: Activity) -> Activity:
    """Each row's `user` is one id for the person, before and after signing in."""
    kinds = {kind: sql for kind in KINDS if (sql := getattr(activity, kind))}
    ids = " UNION ".join(f'SELECT DISTINCT "user", visitor FROM ({sql})' for sql in kinds.values())
    persons = materialised(connection, persons_of(ids))
    named = {
        kind: f"""SELECT r.* REPLACE (coalesce(r."user", person) AS "user")
            FROM ({sql}) AS r LEFT JOIN {persons} AS p ON r.visitor = p.visitor"""
        for kind, sql in kinds.items()
    }
    return replace(activity, **named)  # type: ignore[arg-type]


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
