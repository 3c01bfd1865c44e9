"""Gathering numbered columns, such as item_1, item_2 and item_3, into list columns."""

from collections import defaultdict

from replay.column_names import NAMES, is_known, numbered
from replay.errors import ReplayError
from replay.ingest.formats.cells import NO, Column, is_absent
from replay.ingest.roles.finding import Mapped
from replay.ingest.workspace import Table
from replay.naming import snake
from replay.notices import listed
from replay.system.database import name


def gathered(table: Table, mapped: Mapped) -> Table:
    """`table` with a list column for each family of numbered columns, if its items are such."""
    given = {snake(column) for _, column in mapped.pairs}
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for column in table.columns:
        stem, number = numbered(snake(column)) or ("", 0)
        if stem and (is_known(stem) or stem in given) and snake(column) not in given:
            other = families[stem].setdefault(number, column)
            if other != column:
                raise ReplayError(f"{table.label} has both {listed([other, column])}. Rename one.")
    item_names = {snake(column) for column in mapped.columns("item")} or set().union(*NAMES["item"])
    items = next((stem for stem in families if stem in item_names), None)
    if items is None:
        return table
    numbers = sorted(families[items])
    for stem, family in families.items():
        if odd := set(family) ^ set(numbers):
            raise ReplayError(
                f"{table.label}: the columns for {items} and for {stem} differ at number "
                f"{min(odd)}. Give each position one of each, or pick columns with --sql."
            )

    def cells(stem: str) -> list[str]:
        columns = [Column(table, families[stem][number]) for number in numbers]
        return [c.id("") if stem == items else c.text for c in columns]

    # A shorter ranking leaves columns empty. A click in one of those is kept, to be refused.
    clicks = [cells(stem) for stem in families if stem in NAMES["clicked"][0]]
    shown = [
        " OR ".join(
            [f"{item} <> ''", *(f"NOT ({is_absent(c)} OR lower({c}) IN {NO})" for c in flags)]
        )
        for item, *flags in zip(cells(items), *clicks, strict=True)
    ]
    members = {column for family in families.values() for column in family.values()}
    columns = [
        # A total such as `clicks` or `dwell` beside the numbered columns must not take their role.
        name(column)
        + (f" AS {name(column + ' (whole row)')}" if _competes(snake(column), [*families]) else "")
        for column in table.columns
        if column not in members
    ]
    columns += [
        f"list_where([{', '.join(cells(stem))}], [{', '.join(shown)}]) AS {name(stem)}"
        for stem in families
    ]
    return table.select(columns)


def _competes(column: str, stems: list[str]) -> bool:
    same_role = (column in usual and not usual.isdisjoint(stems) for usual, _ in NAMES.values())
    return column in stems or any(same_role)
