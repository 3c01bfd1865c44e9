"""Which user is in which arm, and which anonymous id is whose: from events, or from a table."""

import re

from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.formats.times import holds_times
from replay.ingest.names import EXPERIMENTS
from replay.ingest.roles.finding import Mapped, Roles, ending_in, find_role, missing_role
from replay.ingest.roles.shapes import Rows
from replay.ingest.vendors.by_item import ARM, EXPERIMENT
from replay.ingest.vendors.exports import export_of
from replay.ingest.vendors.presets import Preset
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.notices import listed, logger
from replay.system.database import name

#: Actions that tell a user's arm.
EXPOSURES = r".*(experiment|assign|enrol|ab_?test|variation|feature_?flag).*"
_ARMS = ("variation_name", "variation_id", "variation", "variant_name", "variant_id", "variant")
_WHEN_ASSIGNED = re.compile(r"(?!.*last).*(assign|expos|enrol|bucket|first_seen).*")


def _first(columns: list[str]) -> str | None:
    return columns[0] if columns else None


def experiment_column(table: Table, mapped: Mapped) -> str | None:
    if mapped.columns("trial"):
        return find_role(table, "trial", mapped)
    return _first(ending_in(table, EXPERIMENTS))


def _check_some_assigned(workspace: Workspace, table: Table, ids: list[str], ranker: str) -> None:
    no_user = " AND ".join(Column(workspace, table, column).is_blank for column in ids)
    no_ranker = Column(workspace, table, ranker).is_blank
    if not workspace.aggregate(table, f"count_if(NOT ({no_user}) AND NOT ({no_ranker}))")[0]:
        raise ReplayError(
            f"{table.label} assigns nobody: no row has both a user in {listed(ids)} and a ranker "
            f"in {ranker}. Fill them in, or name other columns with --map user=COLUMN or --map "
            "ranker=COLUMN."
        )


def _rows(
    workspace: Workspace,
    table: Table,
    columns: dict[str, str | None],
    test: str = "true",
    is_local: bool = True,
) -> Rows:
    roles = Roles({role: column for role, column in columns.items() if column})
    cells = ", ".join(map(name, roles.used))
    sql = f"""SELECT {cells}, min(__file) AS __file, min(__row) AS __row, min(__serial) AS __serial,
        0::UBIGINT AS __rest FROM {table.view} WHERE {test} GROUP BY ALL"""
    return Rows(workspace.derive(table, sql), roles, is_local=is_local)


def _ids(table: Table, mapped: Mapped) -> dict[str, str | None]:
    return {role: find_role(table, role, mapped) for role in ("user", "visitor")}


def is_assignments(table: Table, mapped: Mapped) -> bool:
    """Whether a table among a log's files has users and arms, and no items."""
    if export_of(table) or any(find_role(table, r, mapped) for r in ("action", "item", "clicked")):
        return False
    has_arm = find_role(table, "ranker", mapped) or ending_in(table, _ARMS)
    return bool(has_arm and any(_ids(table, mapped).values()))


def _time_column(workspace: Workspace, table: Table, mapped: Mapped) -> str | None:
    """By its name or by its cells. One with a time of day goes before a date."""
    if mapped.columns("time") and (given := find_role(table, "time", mapped)):
        return given
    if "" in mapped.columns("assignments.time"):
        return None
    columns = [Column(workspace, table, column) for column in table.columns]
    times = [column.name for column in columns if holds_times(column)]
    stamps = [c for c in table.columns if re.search(r"(_at|time|timestamp|_ts|_utc)$", snake(c))]
    named = [column for column in [*times, *stamps] if _WHEN_ASSIGNED.fullmatch(snake(column))]
    named.sort(key=lambda column: bool(re.search("date|day|local", snake(column))))
    found = _first(named) or find_role(table, "time", Mapped())
    if found is None and (times or stamps):
        logger.warning(
            f"{table.label}: {listed([*dict.fromkeys(times + stamps)])} is not used, so each arm "
            "holds for all time. If it says since when, add --map assignments.time=COLUMN."
        )
    return found


def of_table(workspace: Workspace, table: Table, mapped: Mapped) -> Rows:
    mapped = mapped.for_table("assignments")
    ids = _ids(table, mapped)
    ranker = find_role(table, "ranker", mapped) or _first(ending_in(table, (*_ARMS, "group")))
    if not ranker or not any(ids.values()):
        raise missing_role(table, "user" if ranker else "ranker")
    _check_some_assigned(workspace, table, [column for column in ids.values() if column], ranker)
    # Beside a column `experiment_group`, `name` is that of the experiment.
    by_name = ending_in(table, ["name"]) if snake(ranker) == "experiment_group" else []
    trial = experiment_column(table, mapped) or _first(by_name)
    columns = {"ranker": ranker, "trial": trial, "time": _time_column(workspace, table, mapped)}
    rows = _rows(workspace, table, ids | columns, is_local=False)
    workspace.described.append(rows.roles.describe(table))
    return rows


def _exposures(
    workspace: Workspace, preset: Preset, mapped: Mapped
) -> tuple[Table, str | None, str | None]:
    """The events that name an arm, and the columns of the arm and of its experiment.

    Unless the user names the arm's column, only exposure events count. A click's `variant` is more
    often a product's.
    """
    table = preset.table
    if mapped.columns("ranker"):
        ranker = find_role(table, "ranker", mapped)
        # A column that is named after one experiment holds no other's arms.
        is_shared = ranker is not None and snake(ranker).endswith((*_ARMS, "flag_response"))
        trial = EXPERIMENT if EXPERIMENT in table.columns else experiment_column(table, mapped)
        return table, ranker, trial if is_shared else None
    if ARM in table.columns:
        return table, ARM, EXPERIMENT if EXPERIMENT in table.columns else None
    if not (action := find_role(table, "action", preset.under(mapped))):
        return table, None, None
    test = f"regexp_full_match(lower({name(action)}::VARCHAR), '{EXPOSURES}')"
    table = workspace.derive(table, f"FROM {table.view} WHERE {test}")
    found = (workspace.filled(table, ending_in(table, [ending])) for ending in _ARMS)
    arms = next(filter(None, found), [])
    if len(arms) > 1:
        raise ReplayError(
            f"{table.label}: the columns {listed(arms)} each name an arm. Choose with --map "
            "ranker=COLUMN."
        )
    ranker = _first(arms) or find_role(table, "ranker", mapped)
    return table, ranker, experiment_column(table, mapped)


def of_events(workspace: Workspace, preset: Preset, mapped: Mapped) -> list[Rows]:
    """From events that show nothing: those with both kinds of id, and those that name an arm."""
    usual = preset.under(mapped)
    ids, found = _ids(preset.table, usual), []
    if all(ids.values()):
        both = " AND ".join(f"{name(column or '')} NOT NULL" for column in ids.values())
        found.append(_rows(workspace, preset.table, ids, both))
        if preset.export and preset.export.distinct_id:  # A server logs a user's id as a guest's.
            found.append(_rows(workspace, preset.table, dict.fromkeys(ids, ids["user"]), both))
    table, ranker, trial = _exposures(workspace, preset, mapped)
    if ranker and any(ids.values()) and workspace.filled(table, [ranker]):
        columns = {"ranker": ranker, "trial": trial, "time": find_role(table, "time", usual)}
        found.append(_rows(workspace, table, ids | columns, f"{name(ranker)} NOT NULL"))
    return found
