"""Who a row is about. Exports have an id for signed-in users, and an anonymous one for all."""

from replay.system.database import literals

#: What exports write as the user id of a guest.
_NOBODY = literals(
    ["(not set)", "null", "none", "nan", "na", "n/a", "undefined", "anonymous", "guest", "0", "-1"]
)


def signed_in(user: str, visitor: str) -> str:
    """SQL for the signed-in id. Beside an anonymous id, a stand-in such as "guest" is none."""
    return f"if({visitor} NOT NULL AND list_contains({_NOBODY}, lower({user})), NULL, {user})"


def with_guests(rows: str, some_sign_in: bool) -> str:
    """`rows`, in which a guest's `user` is the anonymous id.

    Both kinds of id may be small numbers, so a guest's is marked where another person has it.
    """
    guest = "visitor"
    if some_sign_in:
        taken = f'SELECT "user" FROM ({rows}) WHERE "user" <> coalesce(visitor, \'\')'
        guest = f"if(visitor IN ({taken}), 'guest ' || visitor, visitor)"
    return f'SELECT * REPLACE (coalesce("user", {guest}) AS "user") FROM ({rows})'
