"""The store: Parquet files, and a manifest that says which of them count.

docs/reference.md describes the layout.
"""

from collections import Counter
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self

from replay.errors import ReplayError, check_choice
from replay.naming import snake
from replay.store.migrations import FORMAT, upgraded
from replay.store.recovery import remedy
from replay.system.database import parquet
from replay.system.files import PathLike, as_json, file_digest, read_document, write_folder

MANIFEST = "manifest.json"
#: The built-in metric, with 1 for each click.
CLICKS = "clicks"
#: The metric that a table of orders brings.
REVENUE = "revenue"
#: The kinds of a kept column.
NUMBER, TEXT = "number", "text"
#: A part's columns for the logged positions, and for whether they are those of a later page.
POSITIONS, LATER_PAGE = "__positions", "__later_page"
#: A part's column for the ranker that placed each item of an interleaved ranking.
TEAMS = "teams"
#: The roles that a part may hold for a whole impression, each as text.
STORED_LABELS = (
    *("ranker", "user", "segment", "trial", "lists", "split", "explored", "control"),
    "trial_method",
)
SYNTHETIC_WARNING = (
    "The data is synthetic. It shows how the tool works, and not how real users behave."
)
#: What an import counts as it merges rows and leaves some out.
COUNTS = {
    "repeated_rows": "Rows repeated exactly, and kept once",
    "merged_rows": "Further rows for an item at the same position, merged",
    "repeated_clicks": "Further clicks on an item, merged into one with their values added",
    "clicks_not_shown": "Clicks on an item that was not shown, left out",
    "clicks_of_other_users": "Clicks that name another user's impression, left out",
    "clicks_unknown_impression": "Clicks for an unknown impression, left out",
    "values_without_click": "Values or orders without a click, and so not credited to one",
    "filled_values": "Values that were missing on a click, and filled in",
    "empty_searches": "Searches without results, kept as impressions that are worth 0",
    # Only stores of formats 1 and 2 have this count.
    "empty_rankings": "Searches without results, left out",
    "further_showings": "Showings under the id of another one, made impressions of their own",
    "later_pages": "Later pages of results, kept but never taken for a top ranking",
    "repeated_orders": "Lines of orders that were sent again, and kept once",
    "repeated_events": "Lists and clicks that were sent again under one id, and kept once",
    "other_experiments": "Impressions of other experiments, left out",
    "users_in_two_arms": "Users in two arms at once, given no ranker",
    "damaged_lines": "Damaged lines and empty files, left out",
    "events_without_user": "Lists shown without any id of a user or a search, left out",
    "other_events": "Events of no known kind, left out",
    "bot_rows": "Rows that are marked as a bot's, left out (--map bot= keeps them)",
    "repeated_impressions": "Impressions that another file has too, kept once",
}


def kept_column(stored: str) -> str:
    """What a part calls a column of --keep. It holds text, whatever its kind."""
    return f"kept {stored}"


def filled_column(metric: str) -> str:
    """What a part calls its count of an impression's values that --missing filled in."""
    return f"__filled {metric}"


@dataclass(frozen=True)
class StorePart:
    """The impressions of one import. Its file never changes."""

    file: str
    bytes: int
    impressions: int
    has_time: bool
    #: Whether the impressions had no ids, and were numbered.
    numbered: bool
    #: The names of the imported files, and fingerprints of their content.
    sources: list[str]
    digests: list[str]
    #: What the import left out or merged.
    counts: dict[str, int]
    #: Which of `STORED_LABELS` it has.
    labels: list[str] = field(default_factory=list)
    has_positions: bool = False
    has_teams: bool = False
    #: The imported columns, by role.
    columns: dict[str, str] = field(default_factory=dict)
    #: If its impressions were worked out from events: the file of this import's events, and that
    #: of the impressions of earlier parts that it replaces. `impressions` and `counts` then give
    #: by how much the import changed the store's.
    events: str | None = None
    replaces: str | None = None
    #: The kind of each column of --keep.
    kept: dict[str, str] = field(default_factory=dict)
    #: The metrics for which it has a `filled_column`.
    filled: list[str] = field(default_factory=list)
    #: Whether the column `rest` of its events is an MD5, and not DuckDB's own hash.
    has_stable_rest: bool = False
    #: Whether its import read ids such as 7.0 as whole numbers.
    has_whole_ids: bool = False
    #: The --experiment under which it was imported.
    experiment: str | None = None


@dataclass(frozen=True)
class Store:
    path: Path
    metrics: list[str] = field(default_factory=list)
    parts: list[StorePart] = field(default_factory=list)
    #: The file of item features.
    items: str | None = None
    #: The last number that was given to an impression without an id.
    serial: int = 0
    synthetic: bool = False
    #: Each file's SHA-256. A store of format 1 has none until its next import.
    checksums: dict[str, str] = field(default_factory=dict)
    #: Files that the last import replaced. The next one deletes them.
    retired: list[str] = field(default_factory=list)
    #: The file of the users who were assigned to a ranker, whether they saw anything or not.
    assigned: str | None = None
    #: By kind of event, the metrics that it brings; and the settings by which events are joined.
    measured: dict[str, list[str]] = field(default_factory=dict)
    rules: dict[str, str] = field(default_factory=dict)
    #: What holds somewhere among its events, and so decides how all are joined.
    traits: list[str] = field(default_factory=list)
    #: The file of all orders, credited or not.
    orders: str | None = None
    #: The columns that --keep has named. An append keeps them too.
    keep: list[str] = field(default_factory=list)
    #: The metric of the first `--map value=`, if the user gave any.
    first_mapped: str | None = None
    #: How its files are read, as last given; and by kind, the names of its events.
    settings: dict[str, Any] = field(default_factory=dict)
    events: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def open(cls, path: PathLike) -> Self:
        """Check every file against the manifest."""
        path, fields = Path(path), ("metrics", "parts", "items", "serial", "synthetic")
        manifest = read_document(path / MANIFEST, "store", FORMAT, fields, partial(remedy, path))
        try:
            manifest = upgraded(manifest)
            manifest["parts"] = [StorePart(**part) for part in manifest["parts"]]
            store = cls(path, **manifest)
            damaged = [file for file in store.files if not store._is_whole(file)]
            if not store.impressions:
                raise TypeError
        except (TypeError, AttributeError):
            raise ReplayError(f"{path / MANIFEST} is damaged. {remedy(path)}") from None
        if damaged:
            fate = (
                "has changed since it was imported"
                if (path / damaged[0]).exists()
                else "is missing"
            )
            raise ReplayError(f"{path / damaged[0]} {fate}. {remedy(path, damaged)}")
        return store

    def _is_whole(self, file: str) -> bool:
        path, sizes = self.path / file, [part.bytes for part in self.parts if part.file == file]
        if not path.is_file() or sizes not in ([], [path.stat().st_size]):
            return False
        return file not in self.checksums or self.checksums[file] == file_digest(path)

    def write_manifest(self, folder: Path) -> None:
        manifest = {name: value for name, value in asdict(self).items() if name != "path"}
        write_folder(folder, {MANIFEST: as_json({"format": FORMAT, **manifest}).encode()})

    @property
    def files(self) -> list[str]:
        of_parts = [f for part in self.parts for f in (part.file, part.events, part.replaces)]
        return [file for file in (*of_parts, self.items, self.assigned, self.orders) if file]

    @property
    def impressions(self) -> int:
        return sum(part.impressions for part in self.parts)

    @property
    def counts(self) -> Counter[str]:
        """What all imports together left out or merged."""
        counts = Counter[str]()
        for part in self.parts:
            counts.update(part.counts)
        return +counts

    @property
    def rows(self) -> str:
        """SQL for a table of all impressions, with the columns of the parts."""
        files = parquet(self.path / part.file for part in self.parts)
        replaced = [
            f"SELECT impression AS __id, {number} AS __by FROM "
            f"{parquet([self.path / part.replaces])}"
            for number, part in enumerate(self.parts)
            if part.replaces
        ]
        if not replaced:
            return files
        return f"""(SELECT p.* FROM {files} AS p ANTI JOIN ({" UNION ALL ".join(replaced)})
            ON p.impression = __id AND p.file_index < __by)"""

    @property
    def is_later_page(self) -> str:
        """SQL over `rows`."""
        return f"({LATER_PAGE} IS true)" if self.counts["later_pages"] else "false"

    @property
    def at_top(self) -> str:
        """SQL over `rows`, for whether an impression shows the top of a ranking."""
        has_items = "len(items) > 0" if self.counts["empty_searches"] else "true"
        return f"{has_items} AND NOT {self.is_later_page}"

    @property
    def top_rankings(self) -> int:
        """How many impressions are `at_top`."""
        return self.impressions - self.counts["later_pages"] - self.counts["empty_searches"]

    @property
    def has_teams(self) -> bool:
        return any(part.has_teams for part in self.parts)

    @property
    def has_time(self) -> bool:
        return any(part.has_time for part in self.parts)

    @property
    def labels(self) -> list[str]:
        return [role for role in STORED_LABELS if any(role in part.labels for part in self.parts)]

    @property
    def kept(self) -> dict[str, str]:
        """The kind of each kept column. It is a number only if it is one in every part."""
        kinds: dict[str, str] = {}
        for part in self.parts:
            kinds |= {
                column: kind for column, kind in part.kept.items() if kinds.get(column) != TEXT
            }
        return kinds

    @property
    def filled(self) -> list[str]:
        """The metrics whose filled-in values are counted."""
        return [metric for metric in self.metrics if any(metric in p.filled for p in self.parts)]

    @property
    def numbered(self) -> bool:
        return any(part.numbered for part in self.parts)

    def metric(self, given: str | None) -> str:
        """The metric that `given` names. By default it is the first that was mapped or imported."""
        known = [*self.metrics, CLICKS]
        if given is None:
            return self.first_mapped or known[0]
        check_choice("metric", snake(given) if snake(given) in known else given, known)
        return snake(given)
