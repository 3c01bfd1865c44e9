"""All that a log says, in one form: what was shown, clicks, orders, and who is in which arm.

Where those come in rows of their own, an event can belong to an impression of an earlier import. So
the store keeps them as they were parsed, and each import works the impressions out from all.
"""

from dataclasses import dataclass, field, replace
from pathlib import Path

from replay.errors import ReplayError
from replay.notices import counted
from replay.reading.workspace import EARLIER, Workspace
from replay.store.manifest import Store
from replay.system.database import literal, name, one_row, parquet

KINDS = ("shown", "clicks", "orders", "people")


@dataclass(frozen=True)
class Activity:
    """Each kind is SQL as `parsing.parsed` gives it, or empty where there are no such rows."""

    metrics: list[str]
    shown: str
    clicks: str = ""
    orders: str = ""
    #: Rows that tie an anonymous id to a user, or a user to a ranker.
    people: str = ""
    #: By kind: the metrics that its rows have values of.
    measured: dict[str, list[str]] = field(default_factory=dict)
    #: The names of the kept columns, which what was shown has.
    kept: tuple[str, ...] = ()

    def measures(self, kind: str, metric: str) -> bool:
        return metric in self.measured.get(kind, ())


def _stored_name(metric: str) -> str:
    return name(f"value of {metric}")


def write_events(workspace: Workspace, activity: Activity) -> Path:
    values = [(f"value{n}", _stored_name(metric)) for n, metric in enumerate(activity.metrics)]
    renamed = f"RENAME ({', '.join(f'{old} AS {new}' for old, new in values)})" if values else ""
    kinds = [
        f"SELECT * {renamed}, '{kind}' AS kind FROM ({sql})"
        for kind in KINDS
        if (sql := getattr(activity, kind))
    ]
    path = workspace.scratch_file()
    workspace.connection.execute(
        f"COPY ({' UNION ALL BY NAME '.join(kinds)}) TO {literal(str(path))}"
    )
    return path


def _check_new(workspace: Workspace, earlier: str, new: str, label: str) -> None:
    clashes, first = one_row(
        workspace.connection,
        f"""SELECT count(DISTINCT impression), arg_min(impression, (length(impression), impression))
        FROM (FROM {new} WHERE kind = 'shown') AS n
        SEMI JOIN (FROM {earlier} WHERE kind = 'shown') AS e
            ON n.impression = e.impression AND n.position = e.position
                AND n.time IS NOT DISTINCT FROM e.time""",
    )
    # Among events with ids, a few may have been sent again. Those are kept once.
    shown = f"SELECT count(DISTINCT impression), bool_and(event_id NOT NULL) FROM {new}"
    impressions, have_ids = one_row(workspace.connection, f"{shown} WHERE kind = 'shown'")
    if clashes and not (have_ids and clashes < impressions):
        raise already_imported(label, clashes, first)


def already_imported(label: str, clashes: int, first: str) -> ReplayError:
    return ReplayError(
        f"{label}: the store already has {counted(clashes, 'impression')} of these, the first "
        f"{first!r}. --append takes only new ones: leave the rest out, as with --sql."
    )


def with_earlier(workspace: Workspace, store: Store, activity: Activity, events: Path) -> Activity:
    """The `events` of this import, which were written from `activity`, and those of earlier
    ones."""
    paths = [store.path / part.events for part in store.parts if part.events]
    rows = f"SELECT * FROM {parquet([events])}"
    if paths:
        _check_new(workspace, parquet(paths), parquet([events]), workspace.files[0][0])
        workspace.files.append((EARLIER, None))
        # Each keeps a place that no other event has.
        row = "hash(file_index, __file, __row) >> 1"
        place = f"{len(workspace.files) - 1} AS __file, ({row})::BIGINT AS __row"
        rows += f" UNION ALL BY NAME SELECT * REPLACE ({place}) FROM {parquet(paths)}"
    measured = {
        kind: [*dict.fromkeys(store.measured.get(kind, []) + activity.measured.get(kind, []))]
        for kind in KINDS
    }
    metrics = [
        *dict.fromkeys(
            [*(m for kind in KINDS for m in store.measured.get(kind, [])), *activity.metrics]
        )
    ]
    values = "".join(f", {_stored_name(metric)} AS value{n}" for n, metric in enumerate(metrics))
    listing = f"SELECT DISTINCT kind FROM ({rows})"
    present = {kind for (kind,) in workspace.connection.execute(listing).fetchall()}
    kinds = {
        kind: f"SELECT * {values} FROM ({rows}) WHERE kind = '{kind}'" if kind in present else ""
        for kind in KINDS
    }
    kept = tuple(
        dict.fromkeys([*(c for p in store.parts if p.events for c in p.kept), *activity.kept])
    )
    return replace(activity, metrics=metrics, measured=measured, kept=kept, **kinds)
