"""Who was assigned to which ranker, from a table of its own or from exposure events."""

from replay.errors import ReplayError
from replay.notices import listed
from replay.reading.cells import Column
from replay.reading.names import snake
from replay.reading.presets import Preset
from replay.reading.roles import Mapped, Roles, find_role, missing_role
from replay.reading.workspace import Table, Workspace
from replay.store.importing.shapes import Rows
from replay.system.database import literal, name

#: Actions that tell a user's arm.
EXPOSURES = r".*(experiment|assign|enrol|ab_?test|variation|feature_?flag).*"
_EXPERIMENT = ("experiment_id", "experiment_name", "experiment", "experiment_key")
_ARMS = ("variation_name", "variation_id", "variation", "variant_name", "variant_id", "variant")
_TIMES = ("assigned_at", "assignment_time", "exposed_at", "exposure_time", "first_exposure")


def _ending(table: Table, endings: tuple[str, ...]) -> str | None:
    spelled = {snake(column.rpartition(".")[2]): column for column in reversed(table.columns)}
    return next((spelled[ending] for ending in endings if ending in spelled), None)


def _check_one_experiment(workspace: Workspace, table: Table) -> None:
    if column := _ending(table, _EXPERIMENT):
        text = Column(workspace, table, column).text
        (found,) = workspace.aggregate(table, f"list(DISTINCT {text}) FILTER ({text} <> '')")
        if len(found := sorted(found or [])) > 1:
            kept = f"coalesce({name(column)}::TEXT = {literal(found[0])}, true)".replace('"', r"\"")
            raise ReplayError(
                f"{table.label} assigns users to several experiments: {listed(found, 5)}. Keep "
                f"one, "
                f'as with --sql "FROM source WHERE {kept}" '
                "or, for --assignments, in the file."
            )


def _check_some_assigned(workspace: Workspace, table: Table, ids: list[str], ranker: str) -> None:
    no_user = " AND ".join(Column(workspace, table, column).is_blank for column in ids)
    no_ranker = Column(workspace, table, ranker).is_blank
    if not workspace.aggregate(table, f"count_if(NOT ({no_user}) AND NOT ({no_ranker}))")[0]:
        raise ReplayError(
            f"{table.label} assigns nobody: no row has both a user in {listed(ids)} and a ranker "
            f"in {ranker}. Fill them in, or name other columns with --map user=COLUMN or --map "
            "ranker=COLUMN."
        )


def _rows(workspace: Workspace, table: Table, columns: dict[str, str | None], test: str) -> Rows:
    roles = Roles({role: column for role, column in columns.items() if column})
    cells = ", ".join(map(name, roles.used))
    sql = f"""SELECT {cells}, min(__file) AS __file, min(__row) AS __row, min(__serial) AS __serial,
        0::UBIGINT AS __rest FROM {table.view} WHERE {test} GROUP BY ALL"""
    return Rows(workspace.derive(table, sql), roles)


def _ids(table: Table, mapped: Mapped) -> dict[str, str | None]:
    return {role: find_role(table, role, mapped) for role in ("user", "visitor")}


def is_assignments(table: Table, mapped: Mapped) -> bool:
    """Whether a table among a log's files has users and arms, and no items."""
    has_arm = find_role(table, "ranker", mapped) or _ending(table, _ARMS)
    return bool(has_arm and any(_ids(table, mapped).values())) and not any(
        find_role(table, role, mapped) for role in ("item", "action", "clicked")
    )


def of_table(workspace: Workspace, table: Table, mapped: Mapped) -> Rows:
    ids, ranker = (
        _ids(table, mapped),
        find_role(table, "ranker", mapped) or _ending(table, (*_ARMS, "group")),
    )
    if not ranker or not any(ids.values()):
        raise missing_role(table, "user" if ranker else "ranker")
    _check_some_assigned(workspace, table, [column for column in ids.values() if column], ranker)
    _check_one_experiment(workspace, table)
    time = _ending(table, _TIMES) or find_role(table, "time", mapped)
    return _rows(workspace, table, ids | {"ranker": ranker, "time": time}, "true")


def of_events(workspace: Workspace, preset: Preset, mapped: Mapped) -> list[Rows]:
    """From events that show nothing: those with both kinds of id, and those that name an arm.

    Unless the user names the arm's column, only exposure events count. A click's `variant` is more
    often a product's.
    """
    table, usual = preset.table, preset.under(mapped)
    ids, found = _ids(table, usual), []
    if all(ids.values()):
        both = " AND ".join(f"{name(column or '')} NOT NULL" for column in ids.values())
        found.append(_rows(workspace, table, ids, both))
    action, test = find_role(table, "action", usual), "true"
    ranker = find_role(table, "ranker", mapped)
    if not mapped.columns("ranker"):
        if not action:
            return found
        test = f"regexp_full_match(lower({name(action)}::VARCHAR), '{EXPOSURES}')"
        ranker = _ending(table, _ARMS) or ranker
    if ranker and any(ids.values()):
        named = workspace.derive(
            table, f"FROM {table.view} WHERE {test} AND {name(ranker)} NOT NULL"
        )
        if workspace.aggregate(named, "count(*)")[0]:
            _check_one_experiment(workspace, named)
            columns = ids | {"ranker": ranker, "time": find_role(table, "time", usual)}
            found.append(_rows(workspace, named, columns, "true"))
    return found
