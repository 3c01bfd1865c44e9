"""Events that were sent again under one id."""

from dataclasses import replace

from replay.store.importing.activity import Activity
from replay.store.orders import REPEATED
from replay.system.database import Connection, has_rows, materialised, one_row

_COPY = "(coalesce(time, click_time), __file, __row)"
_EVENT = 'hash(event_id, "user", visitor, trial)'


def without_repeats(connection: Connection, activity: Activity) -> tuple[Activity, int]:
    """Each event as it was first sent, and how many lists and clicks came again.

    An order's repeats stay, marked as such, so that all revenue is accounted for.
    """
    count = 0
    for kind in ("shown", "clicks", "orders"):
        rows = getattr(activity, kind)
        if not (rows and has_rows(connection, f"FROM ({rows}) WHERE event_id NOT NULL")):
            continue
        copies = f"""SELECT DISTINCT {_EVENT} AS event, {_COPY} AS copy
            FROM ({rows}) WHERE event_id NOT NULL"""
        later = materialised(
            connection,
            f"""SELECT hash(event, copy) FROM ({copies})
            QUALIFY row_number() OVER (PARTITION BY event ORDER BY copy) > 1""",
        )
        (found,) = one_row(connection, f"SELECT count(*) FROM {later}")
        if not found:
            continue
        is_repeat = f"event_id NOT NULL AND hash({_EVENT}, {_COPY}) IN (FROM {later})"
        if kind == "orders":
            marked = (
                f"SELECT * REPLACE (if({is_repeat}, '{REPEATED}', state) AS state) FROM ({rows})"
            )
            activity = replace(activity, orders=marked)
        else:
            activity = replace(activity, **{kind: f"FROM ({rows}) WHERE NOT ({is_repeat})"})  # type: ignore[arg-type]
            count += found
    return activity, count
