"""Events that were sent again under one id."""

from replay.ingest.events.activity import Activity
from replay.store.orders import REPEATED
from replay.system.database import Database, Relation

_TIME = "coalesce(time, click_time)"
_COPY = f"({_TIME}, __file, __row)"
#: SQL for what the copies of an event share.
EVENT = 'hash(event_id, "user", visitor, trial)'


def _later_copies(rows: Relation, event: str) -> str:
    """An event may have a row for each of its items. Those have one time, and are no copies."""
    with_ids = f"FROM {rows} WHERE event_id NOT NULL"
    in_several_rows = f"SELECT {event} {with_ids} GROUP BY 1 HAVING min({_COPY}) < max({_COPY})"
    place = "coalesce(position::VARCHAR, item)"
    return f"""SELECT DISTINCT hash({event}, {_COPY}) {with_ids} AND {event} IN ({in_several_rows})
        QUALIFY {_TIME} IS DISTINCT FROM min({_TIME}) OVER (PARTITION BY {event})
            OR {_COPY} > min({_COPY}) OVER (PARTITION BY {event}, {place})"""


def without_repeats(
    db: Database, activity: Activity, keep_time: bool = False
) -> tuple[Activity, int]:
    """Each event as it was first sent, and how many lists and clicks came again.

    An order's repeats stay, marked as such, so that all revenue is accounted for. Where
    repeats `keep_time`, an id at another time is another event.
    """
    count, event = 0, f"hash({EVENT}, {_TIME})" if keep_time else EVENT
    for kind in ("shown", "clicks", "orders"):
        rows = getattr(activity, kind)
        if not (rows and db.has_rows(f"FROM {rows} WHERE event_id NOT NULL")):
            continue
        later = db.table(_later_copies(rows, event))
        found = db.value(f"SELECT count(*) FROM {later}")
        if not found:
            continue
        is_repeat = f"event_id NOT NULL AND hash({event}, {_COPY}) IN (FROM {later})"
        if kind == "orders":
            sql = f"SELECT * REPLACE (if({is_repeat}, '{REPEATED}', state) AS state) FROM {rows}"
        else:
            sql = f"FROM {rows} WHERE NOT ({is_repeat})"
            count += found
        activity = activity.having({kind: db.view(sql)})
    return activity, count
