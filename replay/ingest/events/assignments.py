"""Which user is in which arm, from a table."""

import re
import shlex

from replay.column_names import ARMS, EXPERIMENTS
from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.formats.times import holds_times
from replay.ingest.roles.finding import Mapped, Roles, ending_in, find_role, missing_role
from replay.ingest.roles.shapes import Rows
from replay.ingest.workspace import Table
from replay.naming import snake
from replay.notices import listed
from replay.system.database import name

_WHEN_ASSIGNED = re.compile(r"(?!.*last).*(assign|expos|enrol|bucket|first_seen).*")


def _first(columns: list[str]) -> str | None:
    return columns[0] if columns else None


def experiment_column(table: Table, mapped: Mapped) -> str | None:
    if mapped.columns("trial"):
        return find_role(table, "trial", mapped)
    return _first(ending_in(table, EXPERIMENTS))


def _check_some_assigned(table: Table, ids: list[str], ranker: str) -> None:
    no_user = " AND ".join(Column(table, column).is_blank for column in ids)
    no_ranker = Column(table, ranker).is_blank
    if not table.aggregate(f"count_if(NOT ({no_user}) AND NOT ({no_ranker}))"):
        raise ReplayError(
            f"{table.label} assigns nobody: no row has both a user in {listed(ids)} and a ranker "
            f"in {ranker}. Fill them in, or name other columns with --map user=COLUMN or --map "
            "ranker=COLUMN."
        )


def people_rows(
    table: Table, columns: dict[str, str | None], test: str = "true", is_local: bool = True
) -> Rows:
    roles = Roles({role: column for role, column in columns.items() if column})
    cells = ", ".join(map(name, roles.used))
    sql = f"""SELECT {cells}, min(__file) AS __file, min(__row) AS __row, min(__serial) AS __serial,
        0::UBIGINT AS __rest FROM {table.view} WHERE {test} GROUP BY ALL"""
    return Rows(table.derive(sql), roles, is_local=is_local)


def ids_of(table: Table, mapped: Mapped) -> dict[str, str | None]:
    return {role: find_role(table, role, mapped) for role in ("user", "visitor")}


def is_assignments(table: Table, mapped: Mapped) -> bool:
    """Whether a table among a log's files has users and arms, and no items."""
    if any(find_role(table, r, mapped) for r in ("action", "item", "clicked")):
        return False
    has_arm = find_role(table, "ranker", mapped) or ending_in(table, ARMS)
    return bool(has_arm and any(ids_of(table, mapped).values()))


def _time_column(table: Table, mapped: Mapped) -> str | None:
    """By its name or by its cells. One with a time of day goes before a date."""
    if mapped.columns("time") and (given := find_role(table, "time", mapped)):
        return given
    if "" in mapped.columns("assignments.time"):
        return None
    columns = [Column(table, column) for column in table.columns]
    times = [column.name for column in columns if holds_times(column)]
    stamps = [c for c in table.columns if re.search(r"(_at|time|timestamp|_ts|_utc)$", snake(c))]
    named = [column for column in [*times, *stamps] if _WHEN_ASSIGNED.fullmatch(snake(column))]
    named.sort(key=lambda column: bool(re.search("date|day|local", snake(column))))
    found = _first(named) or find_role(table, "time", Mapped())
    if found is None and (times or stamps):
        unused = [*dict.fromkeys(times + stamps)]
        flag = shlex.quote(f"assignments.time={unused[0]}")
        raise ReplayError(
            f"{table.label}: {listed(unused)} may say since when a user is in the arm. If so, add "
            f"--map {flag} and, if the arms hold for all time, --map assignments.time="
        )
    return found


def of_table(table: Table, mapped: Mapped) -> Rows:
    mapped = mapped.for_table("assignments")
    ids = ids_of(table, mapped)
    ranker = find_role(table, "ranker", mapped) or _first(ending_in(table, (*ARMS, "group")))
    if not ranker or not any(ids.values()):
        raise missing_role(table, "user" if ranker else "ranker")
    _check_some_assigned(table, [column for column in ids.values() if column], ranker)
    # Beside a column `experiment_group`, `name` is that of the experiment.
    by_name = ending_in(table, ["name"]) if snake(ranker) == "experiment_group" else []
    trial = experiment_column(table, mapped) or _first(by_name)
    columns = {"ranker": ranker, "trial": trial, "time": _time_column(table, mapped)}
    columns["trial_name"] = _first(ending_in(table, ["experiment_name"]))
    rows = people_rows(table, ids | columns, is_local=False)
    table.workspace.described.append(rows.roles.describe(table))
    return rows
