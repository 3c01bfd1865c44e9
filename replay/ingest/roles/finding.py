"""Which column plays which role: as the user maps them, or else by their usual names."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from replay.column_names import (
    LABELS,
    NAMES,
    OF_AN_ORDER,
    ROLES,
    USUAL_NAMES,
    is_duration,
    is_known,
    is_value,
    last_part,
)
from replay.errors import ReplayError, check_choice
from replay.ingest.formats.cells import NO, YES, Column
from replay.ingest.workspace import Table
from replay.naming import snake
from replay.notices import listed, logger
from replay.system.database import name

#: `{"item": "doc", "value": ["dwell", "revenue"]}`, or `["item=doc", ...]`.
RoleMap = Mapping[str, str | Sequence[str]] | Sequence[str]
#: Names that the store's views use, and so a metric cannot have.
TAKEN = {"impression", "query", "item", "items", "position", "clicked", "clicks", "time"}
#: Names of an impression's id which may as well say whether a row came from a search.
_OR_A_FLAG = ("search", "request")
#: A role may be named for one table alone, as in `orders.user=customer`.
_IN_ONE_TABLE = re.compile(r"^(clicks|orders|assignments)\.")
#: The start of the names of the columns that a record's `context` gives.
CONTEXT = "context."
#: The names that the store's views and the built-in metrics have.
_RESERVED = {*TAKEN, *LABELS, "teams", "team", "positions", "value", "no_results", "no_clicks"}
_RESERVED |= {"total_revenue", "net_revenue", "orders", "buyers", "revenue"}


@dataclass(frozen=True)
class Mapped:
    """The user's `--map`, as pairs of role and column. An empty column leaves the role out."""

    pairs: tuple[tuple[str, str], ...] = ()
    #: So many of the last pairs are from an earlier import. Today's files may lack their columns.
    remembered: int = 0

    @classmethod
    def parse(cls, given: RoleMap | None) -> Self:
        if isinstance(given, Mapping):
            given = [
                f"{role}={column}"
                for role, columns in given.items()
                for column in (columns if isinstance(columns, list | tuple) else [columns or ""])
            ]
        pairs: list[tuple[str, str]] = []
        for entry in dict.fromkeys([given] if isinstance(given, str) else given or ()):
            role, equals, column = entry.partition("=")
            role = role.strip().lower()
            if not equals:
                raise ReplayError(f"--map takes ROLE=COLUMN, such as item=doc, not {entry!r}.")
            check_choice("role in --map", _IN_ONE_TABLE.sub("", role), ROLES)
            if not role.endswith("value") and role in dict(pairs):
                raise ReplayError(f"--map names two columns for {role}. Only value may repeat.")
            pairs.append((role, column))
        if ("user", "") in pairs and "visitor" not in dict(pairs):
            pairs.append(("visitor", ""))
        return cls(tuple(pairs))

    @property
    def given_now(self) -> tuple[tuple[str, str], ...]:
        return self.pairs[: len(self.pairs) - self.remembered]

    def columns(self, role: str) -> list[str]:
        return [column for other, column in self.pairs if other == role]

    def only_for(self, table: str) -> list[tuple[str, str]]:
        start = f"{table}."
        return [(role.removeprefix(start), c) for role, c in self.pairs if role.startswith(start)]

    def for_table(self, table: str) -> "Mapped":
        """Pairs such as `clicks.item=target` come before those that hold for all tables."""
        return Mapped((*self.only_for(table), *self.pairs))

    def check_found(self, tables: list[Table]) -> None:
        for role, column in self.given_now:
            if column and not any(find_column(table, column) for table in tables):
                raise ReplayError(
                    f"--map {role}={column}: {tables[0].label} has no such column. Its columns are "
                    f"{tables[0].listed_columns}. If it has no header, add --no-header."
                )


@dataclass(frozen=True)
class Roles:
    """One table's columns, by role and by metric."""

    columns: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)
    #: The columns of --keep, by their names in the store.
    kept: Mapping[str, str] = field(default_factory=dict)

    def giving(self, **columns: str) -> Self:
        return replace(self, columns={**self.columns, **columns})

    def without(self, *roles: str) -> Self:
        return replace(self, columns={r: c for r, c in self.columns.items() if r not in roles})

    def moving(self, role: str, to: str) -> Self:
        """The column of `role` plays the other instead, unless that has a column."""
        if role not in self.columns:
            return self
        return self.without(role).giving(**{to: self.columns.get(to, self.columns[role])})

    @property
    def used(self) -> list[str]:
        return list(
            dict.fromkeys([*self.columns.values(), *self.values.values(), *self.kept.values()])
        )

    def describe(self, table: Table, with_unused: bool = False) -> str:
        pairs = [f"{role}={column!r}" for role, column in self.columns.items()]
        pairs += [
            f"value={column!r}" + (f" (as {metric})" if metric != column else "")
            for metric, column in self.values.items()
        ]
        pairs += [f"{column!r} kept" for column in self.kept.values()]
        unused = [
            column for column in table.columns if column not in self.used and column[:2] != "__"
        ]
        rest = f" Not used: {listed(unused)}." if unused and with_unused else ""
        return f"{table.label}: {', '.join(pairs)}.{rest}"


def find_column(table: Table, given: str) -> str | None:
    """The column with this name, in any case or spelling, or with this number if it has none."""
    for wanted, spell in ((given, str), (snake(given), snake), (snake(given), last_part)):
        found = [column for column in table.columns if wanted and spell(column) == wanted]
        if len(found) == 1:
            return found[0]
    return f"column{given}" if f"column{given}" in table.columns else None


def with_joined_ids(table: Table, mapped: Mapped) -> Table:
    """`table` with a column for each id that `--map` makes of several, as in `user,task`."""
    for given in dict.fromkeys(column for _, column in mapped.pairs if "," in column):
        parts = [find_column(table, part.strip()) for part in given.split(",")]
        if all(parts) and not find_column(table, given):
            texts = (Column(table, part).id("") for part in filter(None, parts))
            escaped = (rf"regexp_replace({text}, '[|\\]', '\\\0', 'g')" for text in texts)
            table = table.extended({given: f"concat_ws('|', {', '.join(escaped)})"})
    return table


def _holds_flags(table: Table, column: str) -> bool:
    return not table.has(f"lower({name(column)}::VARCHAR) NOT IN {(*YES, *NO)}")


def find_role(table: Table, role: str, mapped: Mapped) -> str | None:
    for given in mapped.columns(role):
        if not given or (column := find_column(table, given)):
            return column if given else None
    claimed = {find_column(table, column) for _, column in mapped.pairs}
    free = [column for column in table.columns if column not in claimed | table.unguessed]
    nested = [c for c in free if not any(snake(c) in usual for usual, _ in NAMES.values())]
    for names in USUAL_NAMES[role]:
        for spell, columns in ((snake, free), (last_part, nested)):
            found = [column for column in columns if spell(column) in names]
            found = [c for c in found if not (spell(c) in _OR_A_FLAG and _holds_flags(table, c))]
            if len(found) > 1 and role in OF_AN_ORDER:
                return min(found, key=len)
            if len(found) > 1 and role in LABELS:
                logger.warning(
                    f"{table.label}: the columns {listed(found)} all fit the role {role}, so it is "
                    f"left out. Choose with --map {role}=COLUMN."
                )
                return None
            if len(found) > 1:
                raise ReplayError(
                    f"{table.label}: the columns {listed(found)} all fit the role {role}. Choose "
                    f"with --map {role}=COLUMN. Its columns are {table.listed_columns}."
                )
            if found:
                return found[0]
    return None


def _metric_name(column: str) -> str:
    metric = last_part(column) if is_value(last_part(column)) else snake(column) or "value"
    return f"{metric}_value" if metric in TAKEN else metric


def ending_in(table: Table, endings: Sequence[str]) -> list[str]:
    """The columns that have the first of these names that any has, nested or not."""
    free = [column for column in table.columns if column not in table.unguessed]
    found = ([column for column in free if last_part(column) == ending] for ending in endings)
    return next(filter(None, found), [])


def without_item_fields(table: Table, item: str, has_outcomes: bool) -> Table:
    """An item's own fields take no role by their names, but its position does.

    Where the table `has_outcomes`, its click and its values may stand directly beside its id.
    """
    holder = item.rpartition(".")[0]
    if not holder or not (table.columns[item].id == "list" or is_known(last_part(holder))):
        return table
    roles = ("position", "clicked", "click_time") if has_outcomes else ("position",)
    allowed = {usual for role in roles for names in NAMES[role] for usual in names}
    own = set()
    for column in table.columns:
        inner = snake(column.removeprefix(holder + "."))
        is_allowed = inner in allowed or (has_outcomes and is_value(inner))
        if column.startswith(holder + ".") and column != item and not is_allowed:
            own.add(column)
    return replace(table, unguessed=table.unguessed | own)


def find_roles(table: Table, roles: Iterable[str], mapped: Mapped) -> Roles:
    found = Roles({role: column for role in roles if (column := find_role(table, role, mapped))})
    if mapped.columns("value"):
        columns = [c for given in mapped.columns("value") if (c := find_column(table, given))]
    else:
        # A time spent may say both whether there was a click, and what it was worth.
        spent = is_duration(snake(found.columns.get("clicked", "")))
        used = (found.without("clicked") if spent else found).used
        unused = [c for c in table.columns if c not in table.unguessed | {*used}]
        columns = sorted((c for c in unused if is_value(_metric_name(c))), key=_metric_name)
    values: dict[str, str] = {}
    for column in dict.fromkeys(columns):
        other = values.setdefault(_metric_name(column), column)
        if other != column:
            raise ReplayError(
                f"{table.label}: the columns {listed([other, column])} would both be the metric "
                f"{_metric_name(column)}. Choose with --map value=COLUMN, or rename one."
            )
    return replace(found, values=values)


def missing_role(table: Table, role: str, hint: str = "") -> ReplayError:
    return ReplayError(
        f"{table.label} has no column for the role {role}. Its columns are "
        f"{table.listed_columns}. Name it with --map {role}=COLUMN{hint}. "
        "If the file has no header, add --no-header."
    )


def find_kept(table: Table, asked: Sequence[str], metrics: Collection[str]) -> dict[str, str]:
    """Those of --keep and of a record's `context`, by their names in the store."""
    columns = [column for given in asked if (column := find_column(table, given))]
    columns += [column for column in table.unguessed if column.startswith(CONTEXT)]
    kept: dict[str, str] = {}
    for column in sorted({*columns}):
        if table.columns[column].id in ("list", "array"):
            raise ReplayError(
                f"{table.label}: column {column!r} holds lists, and only one value of an "
                "impression can be kept. Turn it into one with --sql."
            )
        spellings = (last_part(column), snake(column), f"{snake(column)}_kept", f"kept_{len(kept)}")
        free = (one for one in spellings if one and one not in {*_RESERVED, *metrics, *kept})
        kept[next(free)] = column
    return kept
