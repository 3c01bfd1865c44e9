"""All that a log says, in one form: what was shown, clicks, orders, and who is in which arm.

Where those come in rows of their own, an event can belong to an impression of an earlier import. So
the store keeps them as they were parsed, and each import joins its own with those.
"""

from dataclasses import dataclass, field
from pathlib import Path

from replay.errors import ReplayError
from replay.ingest.events.traits import Traits
from replay.ingest.workspace import EARLIER, Workspace
from replay.notices import counted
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


def _write(workspace: Workspace, activity: Activity) -> Path:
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


@dataclass(frozen=True)
class Events:
    """The events of this import and of earlier ones."""

    #: The file of this import's.
    path: Path
    #: SQL for all, each with its `kind` and whether it `is_new`.
    rows: str
    metrics: list[str]
    measured: dict[str, list[str]]
    kept: tuple[str, ...]

    def activity(self, rows: str, traits: Traits) -> Activity:
        """`rows` are these events, or some of them."""
        values = "".join(f", {_stored_name(m)} AS value{n}" for n, m in enumerate(self.metrics))
        kinds = {kind: f"SELECT * {values} FROM ({rows}) WHERE kind = '{kind}'" for kind in KINDS}
        for kind in ("clicks", "orders"):
            if not traits.has(kind, kinds[kind]):
                kinds[kind] = ""
        return Activity(self.metrics, measured=self.measured, kept=self.kept, **kinds)


def with_earlier(workspace: Workspace, store: Store, new: Activity) -> Events:
    path = _write(workspace, new)
    earlier = [store.path / part.events for part in store.parts if part.events]
    rows = f"SELECT *, true AS is_new FROM {parquet([path])}"
    if earlier:
        _check_new(workspace, parquet(earlier), parquet([path]), workspace.files[0][0])
        workspace.files.append((EARLIER, None))
        # Each keeps a place that no other event has.
        row = "hash(file_index, __file, __row) >> 1"
        place = f"{len(workspace.files) - 1} AS __file, ({row})::BIGINT AS __row"
        rows += f""" UNION ALL BY NAME
            SELECT * REPLACE ({place}), false AS is_new FROM {parquet(earlier)}"""
    measured = {
        kind: [*dict.fromkeys(store.measured.get(kind, []) + new.measured.get(kind, []))]
        for kind in KINDS
    }
    metrics = [*(metric for kind in KINDS for metric in store.measured.get(kind, [])), *new.metrics]
    kept = [*(stored for part in store.parts if part.events for stored in part.kept), *new.kept]
    return Events(path, rows, [*dict.fromkeys(metrics)], measured, tuple(dict.fromkeys(kept)))
