"""All that a log says, in one form: what was shown, clicks, orders, and who is in which arm.

Where those come in rows of their own, an event can belong to an impression of an earlier import. So
the store keeps them as they were parsed, and each import joins its own with those.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from replay.errors import ReplayError
from replay.ingest.migrations import with_earlier_rests
from replay.ingest.workspace import EARLIER, Workspace
from replay.notices import counted
from replay.store.manifest import Store
from replay.system.database import Database, Relation, literal, literals, name, parquet

KINDS = ("shown", "clicks", "orders", "people")
#: SQL that tells apart the files that events came from, in this import or an earlier one.
FILE = "__file, __row >> 32"


@dataclass(frozen=True)
class Traits:
    """What holds somewhere in a log, and so decides how all of it is joined.

    If one click has a time, for example, every id is split among its queries. A store keeps its
    traits, so that a part of its events is joined in the same way as the whole.
    """

    db: Database
    #: Those that the store has, if only a part is joined; and those met so far.
    found: set[str] = field(default_factory=set)

    def has(self, trait: str, rows: str) -> bool:
        """Whether the log has the trait, which any of these `rows` would give it."""
        if trait not in self.found and self.db.has_rows(rows):
            self.found.add(trait)
        return trait in self.found

    def all_of(self, kind: str, met: Iterable[str]) -> list[str]:
        """All that the log has of a kind, such as its currencies, given those that were `met`."""
        prefix = f"{kind}: "
        self.found.update(prefix + one for one in met)
        return sorted(one.removeprefix(prefix) for one in self.found if one.startswith(prefix))


@dataclass(frozen=True)
class Activity:
    """Each kind has the columns of `parsing.parsed`, or is empty text where there is none."""

    metrics: list[str]
    shown: Relation
    clicks: Relation = ""
    orders: Relation = ""
    #: Rows that tie an anonymous id to a user, or a user to a ranker.
    people: Relation = ""
    #: By kind: the metrics that its rows have values of.
    measured: dict[str, list[str]] = field(default_factory=dict)
    #: The names of the kept columns, which what was shown has.
    kept: tuple[str, ...] = ()

    @property
    def kinds(self) -> dict[str, Relation]:
        """Those that it has."""
        return {kind: rows for kind in KINDS if (rows := getattr(self, kind))}

    def having(self, kinds: Mapping[str, Relation]) -> Self:
        return replace(self, **kinds)  # type: ignore[arg-type]

    def measures(self, kind: str, metric: str) -> bool:
        return metric in self.measured.get(kind, ())


def _stored_name(metric: str) -> str:
    return name(f"value of {metric}")


def _write(workspace: Workspace, activity: Activity) -> Path:
    values = [(f"value{n}", _stored_name(metric)) for n, metric in enumerate(activity.metrics)]
    renamed = f"RENAME ({', '.join(f'{old} AS {new}' for old, new in values)})" if values else ""
    kinds = [
        f"SELECT * {renamed}, '{kind}' AS kind FROM {rows}" for kind, rows in activity.kinds.items()
    ]
    return workspace.saved(" UNION ALL BY NAME ".join(kinds))


def _check_new(workspace: Workspace, earlier: str, new: str, label: str) -> None:
    """A list that comes again with its time or its event's id is known as a repeat. Without either,
    its id may as well have been used again."""
    clashes, first = workspace.db.row(
        f"""SELECT count(DISTINCT impression), arg_min(impression, (length(impression), impression))
        FROM (FROM {new} WHERE kind = 'shown' AND time IS NULL AND event_id IS NULL) AS n
        SEMI JOIN (FROM {earlier} WHERE kind = 'shown' AND time IS NULL) AS e
            ON n.impression = e.impression AND n.position = e.position"""
    )
    if clashes:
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
    #: All, each with its `kind`, whether it `is_new`, and the experiment `chosen` at its import.
    rows: Relation
    metrics: list[str]
    measured: dict[str, list[str]]
    kept: tuple[str, ...]

    def activity(self, rows: Relation, traits: Traits) -> Activity:
        """`rows` are these events, or some of them."""
        values = "".join(f", {_stored_name(m)} AS value{n}" for n, m in enumerate(self.metrics))
        kinds = {
            kind: traits.db.view(f"SELECT * {values} FROM {rows} WHERE kind = '{kind}'")
            for kind in KINDS
        }
        for kind in ("clicks", "orders"):
            if not traits.has(kind, f"FROM {kinds[kind]}"):
                kinds[kind] = ""
        return Activity(self.metrics, measured=self.measured, kept=self.kept, **kinds)


def with_earlier(
    workspace: Workspace, store: Store, new: Activity, experiment: str | None
) -> Events:
    path = _write(workspace, new)
    earlier = [store.path / part.events for part in store.parts if part.events]
    if old := [store.path / p.events for p in store.parts if p.events and not p.has_stable_rest]:
        path = with_earlier_rests(workspace, path, parquet(old))
    rows = f"SELECT *, true AS is_new, {literal(experiment)} AS chosen FROM {parquet([path])}"
    if earlier:
        _check_new(workspace, parquet(earlier), parquet([path]), workspace.label)
        workspace.files.append((EARLIER, None))
        # Each keeps a place that no other event has.
        row = "(file_index::BIGINT << 48) + (__file::BIGINT << 32) + __row"
        place = f"{len(workspace.files) - 1} AS __file, {row} AS __row"
        chosen = literals(part.experiment for part in store.parts if part.events)
        rows += f""" UNION ALL BY NAME
            SELECT * REPLACE ({place}), false AS is_new, {chosen}[file_index::INT + 1] AS chosen
            FROM {parquet(earlier)}"""
    measured = {
        kind: [*dict.fromkeys(store.measured.get(kind, []) + new.measured.get(kind, []))]
        for kind in KINDS
    }
    metrics = [*(metric for kind in KINDS for metric in store.measured.get(kind, [])), *new.metrics]
    kept = [*(stored for part in store.parts if part.events for stored in part.kept), *new.kept]
    every = workspace.db.view(rows)
    return Events(path, every, [*dict.fromkeys(metrics)], measured, tuple(dict.fromkeys(kept)))
