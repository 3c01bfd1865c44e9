"""`import --sql`: the user's own query over their files."""

import re
from pathlib import Path

import duckdb

from replay.errors import ReplayError
from replay.ingest.formats.columns import flattened, typed
from replay.ingest.formats.tables import open_files
from replay.ingest.formats.text import read_lines
from replay.ingest.workspace import PLACE, Table, Workspace, is_refusal
from replay.system.database import is_resource_error
from replay.system.files import PathLike
from replay.system.read_only import check_select


def _create(workspace: Workspace, view: str, tables: list[Table]) -> str:
    """JSON has a column for each field, beside the nested ones. Returns what the view holds."""
    tables = [flattened(t, keep_whole=True) if t.untyped else t for t in tables]
    parts = (f"SELECT * EXCLUDE ({PLACE}) FROM {typed(table).view}" for table in tables)
    workspace.db.execute(f"CREATE VIEW {view} AS {' UNION ALL BY NAME '.join(parts)}")
    return f"The view `{view}` has the columns {tables[0].listed_columns}."


def apply_sql(
    workspace: Workspace, tables: list[Table], clicks: list[Table] | None, sql: str
) -> list[Table]:
    """The result of `sql`, which sees `tables` as the view `source`, and `clicks` as `clicks`."""
    db, path, views = workspace.db, workspace.scratch_file(), []
    try:
        views.append(_create(workspace, "source", tables))
        if clicks and reads_clicks(sql):
            views.append(_create(workspace, "clicks", clicks))
        check_select(db, sql, "--sql")
        db.sql(sql).write_parquet(str(path))
    except duckdb.Error as error:
        if is_resource_error(error) or is_refusal(error):
            raise
        raise ReplayError(
            f"--sql failed on {tables[0].label}. {error}\n{' '.join(views)}"
        ) from None
    label = f"the result of --sql on {tables[0].label}"
    if result := open_files(workspace, [(label, path, False)], ()):
        return result
    raise ReplayError(f"--sql gave no rows for {tables[0].label}. Check its WHERE clause.")


def reads_clicks(sql: str) -> bool:
    return bool(re.search(r'(?i)(\b(from|join)\s|,)\s*"?clicks\b', sql))


def saved_sql(given: PathLike) -> str | None:
    """The text of the .sql file that `given` names, if it names one."""
    text = str(given).strip()
    if not (text.lower().endswith(".sql") and len(text) < 250 and Path(text).is_file()):
        return None
    return "".join(read_lines(Path(text)))
