"""Giving each showing the arm that its user was in. A user has one arm at a time."""

from collections import Counter
from typing import NamedTuple

from replay.errors import ReplayError
from replay.ingest.events.activity import Traits
from replay.ingest.events.attribution import SKEW
from replay.ingest.workspace import Workspace
from replay.notices import counted, logger
from replay.system.database import Relation

#: A user's first assignment also holds for so many minutes before it, since it may be logged late.
LOGGED_LATE = 30
#: Up to this share of the users may have two arms at once, and are left out. More are refused.
MOST_IN_TWO_ARMS = 0.01
#: So many users must show the same gap between assignment and impression, to blame a time zone.
LEAST_WITH_GAP = 2
#: The arm of a user who is outside the experiment.
NO_ARM = "(no arm)"
#: The states of an assignment that is a plain flag's answer.
OFF, ON = "off", "on"


class Assignments(NamedTuple):
    #: A row for each assignment, with the columns user, visitor, ranker and time.
    rows: Relation
    counts: Counter[str]


def _check_spellings(workspace: Workspace, assigned: Relation, shown: Relation) -> None:
    sql = f"""SELECT min(ranker), max(ranker), min((__file, __row))
        FROM (SELECT ranker, __file, __row FROM {assigned} UNION ALL
            SELECT DISTINCT ranker, NULL, NULL FROM {shown})
        GROUP BY lower(trim(ranker)) HAVING min(ranker) < max(ranker) AND count(__row) > 0"""
    for one, other, _ in workspace.db.rows(sql):
        first = f"SELECT __file, __row FROM {assigned} WHERE ranker IN (?, ?) ORDER BY ranker, 1, 2"
        place = workspace.place(*workspace.db.rows(first, [one, other])[0])
        raise ReplayError(
            f"{place}: the arms {one!r} and {other!r} differ only in case or spaces, and would "
            "count as two rankers. Write them alike."
        )


def one_at_a_time(
    workspace: Workspace, people: Relation, shown: Relation, traits: Traits
) -> Assignments:
    """`people` must have all of the log's assignments, since the share in two arms counts."""
    db = workspace.db
    named = f"FROM {people} WHERE ranker <> '{NO_ARM}' AND state IS NULL"
    is_outside = f"state = '{OFF}' AND {traits.has('named arms', named)}"
    assigned = db.table(
        f"""SELECT "user", visitor, if({is_outside}, '{NO_ARM}', ranker) AS ranker, time,
            coalesce(visitor, "user") AS unit, __file, __row
        FROM {people} WHERE "user" NOT NULL AND ranker NOT NULL"""
    )
    _check_spellings(workspace, assigned, shown)
    at_once = f"coalesce(epoch(time - lag(time) OVER own) <= {SKEW}, time IS NULL)"
    clashes = db.table(
        f"""SELECT unit, lag(ranker) OVER own AS earlier, ranker, __file, __row FROM {assigned}
        WHERE ranker <> '{NO_ARM}'
        WINDOW own AS (PARTITION BY unit ORDER BY time NULLS LAST, __file, __row)
        QUALIFY ranker <> earlier AND {at_once}"""
    )
    twice = db.value(f"SELECT count(DISTINCT unit) FROM {clashes}")
    units = db.value(f"SELECT count(DISTINCT unit) FROM {assigned}")
    if twice > MOST_IN_TWO_ARMS * units:
        unit, one, other, file, row = db.row(f"FROM {clashes} ORDER BY 4, 5")
        raise ReplayError(
            f"{workspace.place(file, row)}: user {unit!r} is in the arms {one!r} and {other!r} at "
            f"once. That holds for {counted(twice, 'user')} of {units:,}, so these are two "
            "experiments, or a damaged table. Name the experiments' column with --map "
            "trial=COLUMN, or mend the table and import the log into a new store."
        )
    rows = (
        f'(SELECT "user", visitor, ranker, time FROM {assigned} ANTI JOIN {clashes} USING (unit))'
    )
    return Assignments(rows, Counter(users_in_two_arms=twice))


def check_clocks(workspace: Workspace, arms: Relation, showings: Relation) -> None:
    """Users are mostly assigned as they arrive. If they all arrive hours off, so is a clock."""
    sql = f"""SELECT floor((epoch(s.start - a.time) + 300) / 1800) / 2 AS hours,
            count(DISTINCT "user") AS users
        FROM (SELECT "user", min(time) AS time FROM {arms} GROUP BY 1) AS a
        JOIN {showings} AS s USING ("user")
        WHERE abs(hours) <= 14 GROUP BY 1 ORDER BY users DESC, abs(hours)"""
    users = dict(workspace.db.rows(sql))
    hours = next(iter(users), 0)
    seen = workspace.db.value(
        f'SELECT count(DISTINCT "user") FROM {arms} SEMI JOIN {showings} USING ("user")'
    )
    if abs(hours) < 1 or users[hours] < max(LEAST_WITH_GAP, seen / 2, 2 * users.get(0, 0)):
        return
    offset = f"{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{round(abs(hours) % 1 * 60):02}"
    message = (
        f"{users[hours]:,} of {counted(seen, 'assigned user')} see their first results "
        f"{abs(hours):g} hours {'before' if hours < 0 else 'after'} they are assigned. The log "
        f"seems to be in local time. Add --time-zone={offset} or, if the times are right, "
        "--time-zone UTC"
    )
    if hours < 0:
        raise ReplayError(message)
    logger.warning(message)


def with_arms(showings: Relation, arms: Relation) -> Relation:
    """`showings`, with the `assigned` ranker: its browser's latest or, without one, its user's."""
    joins = []
    for key in ("visitor", "user"):
        since = f"""coalesce(time - if(time = min(time) OVER (PARTITION BY "{key}"),
            INTERVAL {LOGGED_LATE} MINUTE, INTERVAL 0 MINUTE), '-infinity')"""
        periods = f"""SELECT "{key}", since, if(min(ranker) = max(ranker), min(ranker), NULL) AS arm
            FROM (SELECT *, {since} AS since FROM {arms}) GROUP BY 1, 2"""
        joins.append(
            f"""ASOF LEFT JOIN ({periods}) AS by_{key}
            ON s."{key}" = by_{key}."{key}" AND s.__start >= by_{key}.since"""
        )
    # All rows of an impression are to get one ranker, though their times may differ a little.
    start = "coalesce(min(start) OVER (PARTITION BY id), 'infinity')"
    return f"""(SELECT s.* EXCLUDE (__start),
            nullif(coalesce(by_visitor.arm, by_user.arm), '{NO_ARM}') AS assigned
        FROM (SELECT *, {start} AS __start FROM {showings}) AS s {" ".join(joins)})"""
