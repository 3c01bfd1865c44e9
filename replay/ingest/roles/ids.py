"""Users' ids, among which a placeholder such as NA or 0 stands for a guest."""

from replay.ingest.formats.cells import Column
from replay.ingest.roles.finding import Roles
from replay.ingest.workspace import Table
from replay.notices import logger
from replay.system.database import literals

#: What exports write as the id of a guest.
_NOBODY = ("", "(not set)", "null", "none", "nan", "na", "<na>", "n/a", "undefined")
_NOBODY_BY_NAME = ("anonymous", "guest")
#: These are ids like any other, unless one has so many times the rows of every other user, and
#: at least so many rows.
_NUMBERS, FAR_BUSIER, LEAST_ROWS = ("0", "-1"), 5, 10


def person(column: Column) -> str:
    """SQL for a user's or a visitor's id, or null for a placeholder."""
    given = column.id("")
    words = (*_NOBODY, *_NOBODY_BY_NAME, *sorted(column.table.workspace.nobody))
    # Few ids are short enough to be one, and `lower` is slow.
    is_short = f"strlen({given}) <= {max(map(len, words))}"
    return f"if({is_short} AND list_contains({literals(words)}, lower({given})), NULL, {given})"


def find_nobody(table: Table, roles: Roles) -> None:
    """Note in the workspace whether the user id 0 or -1 stands for guests.

    It does if it is far busier than every other user, or comes with more anonymous ids than any.
    """
    ids = [Column(table, roles.columns[r]) for r in ("user", "visitor") if r in roles.columns]
    if not ids or any(column.is_list for column in ids):
        return
    user, workspace = ids[0].id_text(), table.workspace
    if not table.has(f"{user} IN {_NUMBERS}"):
        return
    browsers = f"count(DISTINCT {ids[1].sql})" if ids[1:] else "0"
    sql = f"""SELECT if(id IN {_NUMBERS}, id, NULL), max(shown), max(browsers)
        FROM (SELECT {user} AS id, count(*) AS shown, {browsers} AS browsers FROM {table.view}
            GROUP BY 1)
        WHERE lower(id) NOT IN {(*_NOBODY, *_NOBODY_BY_NAME)} GROUP BY 1"""
    found = {one: counts for one, *counts in table.db.rows(sql)}
    most_rows, most_browsers = found.pop(None, (0, 0))
    for number, (rows, its_browsers) in found.items():
        is_busy = rows >= max(LEAST_ROWS, FAR_BUSIER * most_rows) and most_rows > 0
        if (is_busy or its_browsers > max(most_browsers, 1)) and number not in workspace.nobody:
            workspace.nobody |= {number}
            logger.warning(
                f"{table.label}: the id {number} in column {ids[0].name!r} is far busier than any "
                "user, so its rows are taken for those of guests."
            )
