"""--since, --until and --where: which of a store's impressions count."""

import datetime
import re
from dataclasses import dataclass

import duckdb

from replay.errors import ReplayError
from replay.store.manifest import Store
from replay.system.database import Database, is_resource_error
from replay.system.read_only import check_select

Time = str | datetime.date
_EXAMPLE = "Write a condition such as \"query LIKE 'tent%'\"."
TEXT_IN_SQL = r"'(?:[^']|'')*'"


def parse_time(flag: str, given: Time | None) -> datetime.datetime | None:
    """As a time in UTC without a zone, which is what the store holds."""
    if given is None:
        return None
    try:
        time = datetime.datetime.fromisoformat(str(given).strip())
    except ValueError:
        raise ReplayError(
            f"{flag} takes a date or a time, such as 2024-03-04 or 2024-03-04T12:00, not {given!r}."
        ) from None
    return time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time


def check_has_times(store: Store, **flags: object) -> None:
    for flag, given in flags.items():
        if given and not store.has_time:
            raise ReplayError(
                f"--{flag} needs times, and {store.path} has none. Import the log again with --map "
                "time=COLUMN."
            )


def nothing_left(store: Store) -> ReplayError:
    return ReplayError(
        f"No impression of {store.path} is left by --since, --until and --where. "
        '`replay sql STORE "FROM impressions LIMIT 5"` shows what it holds.'
    )


@dataclass(frozen=True)
class Filter:
    #: In UTC. Impressions count from `since` to just before `until`.
    since: datetime.datetime | None = None
    until: datetime.datetime | None = None
    where: str | None = None

    def __post_init__(self) -> None:
        if self.since and self.until and self.since >= self.until:
            raise ReplayError("--since is not before --until, so no time is left. Swap them.")

    @property
    def _words(self) -> set[str]:
        return {*re.findall(r"\w+", re.sub(TEXT_IN_SQL, "", self.where or "").lower())}

    def outcomes(self, store: Store, *further: str) -> list[str]:
        """The names in `where` that a ranking can change."""
        changed = {"clicked", "items", "item", "positions", "teams", "orders", *store.metrics}
        return sorted(self._words & {*changed, *further})

    def settings(self) -> dict[str, str | None]:
        """As results record it. A condition on users loses its texts and numbers."""
        where = self.where
        if where and "user" in self._words:
            where = re.sub(rf"{TEXT_IN_SQL}|\b\d+\b", "…", where)
        since, until = (time.isoformat() if time else None for time in (self.since, self.until))
        return {"since": since, "until": until, "where": where}

    def condition(self, db: Database, store: Store) -> str:
        """SQL over the view `pages`."""
        check_has_times(store, since=self.since, until=self.until)
        conditions = ["true" if self.where is None else _checked(db, self.where)]
        if self.since:
            conditions.append(f"time >= TIMESTAMP '{self.since}'")
        if self.until:
            conditions.append(f"time < TIMESTAMP '{self.until}'")
        return " AND ".join(conditions)


def _checked(db: Database, where: str) -> str:
    """Users' SQL, as one expression in brackets that only reads."""
    condition = f"({where}\n)"
    columns = [column for column in db.sql("FROM pages").columns if column[:2] != "__"]
    try:
        check_select(db, f"SELECT {condition} FROM pages", "--where")
        duckdb.SQLExpression(where)  # It refuses text that closes our brackets.
        types = db.sql(f"SELECT {condition} FROM pages WHERE {condition}").types
        db.execute(f"SELECT count(*) FROM pages WHERE {condition}")  # A cast may fail.
    except duckdb.Error as error:
        if is_resource_error(error):
            raise
        raise ReplayError(
            f"--where is no condition on this store: {str(error).splitlines()[0]} {_EXAMPLE} The "
            f"columns are {', '.join(columns)}. `import --map segment=COLUMN` keeps one more."
        ) from None
    if [str(kind) for kind in types] != ["BOOLEAN"]:
        raise ReplayError(f"--where is no condition: it is not true or false. {_EXAMPLE}")
    return condition
