"""The commands that make a store and look into it. Arguments are named as in the Python API."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument

import replay
from replay.cli import options as o
from replay.cli.options import option
from replay.errors import check_choice
from replay.system.files import as_json


def import_log(
    store: Annotated[Path, option("DIR", "The store to make, or to add to.")],
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE...", help="Parquet, CSV, JSON Lines, Arrow or xlsx; folders; patterns."
        ),
    ] = None,
    map: Annotated[
        list[str] | None,
        option(
            "ROLE=COLUMN",
            "Name a role's column: impression, query, position, item, clicked, clicked_items, "
            "time, click_time, action, ranker, team, lists, user, visitor, segment, list, order, "
            "currency, or value (repeatable). Usual names need none.",
        ),
    ] = None,
    items: Annotated[
        list[str] | None, option("FILE", "Item features, a row for each item.")
    ] = None,
    clicks: Annotated[list[str] | None, option("FILE", "A separate table of clicks.")] = None,
    sql: Annotated[
        str | None, option("QUERY", "Import this query, or .sql file, over `source`.")
    ] = None,
    missing: Annotated[str | None, option("zero|mean", "The value of a click without one.")] = None,
    append: Annotated[bool, option(None, "Add to an existing store.", "--append")] = False,
    dwell_from_clicks: Annotated[
        bool,
        option(
            None,
            "Derive the metric dwell: seconds until the impression's next click. A last click gets "
            "the mean, or 0 with --missing zero.",
            "--dwell-from-clicks",
        ),
    ] = False,
    click_actions: Annotated[
        list[str] | None,
        option("NAME", "An event that counts as a click.", "--click-action", default="*click*"),
    ] = None,
    impression_actions: Annotated[
        list[str] | None,
        option("NAME", "An event that shows items.", "--impression-action", default="*impression*"),
    ] = None,
    value_actions: Annotated[
        list[str] | None,
        option(
            "NAME", "A later event that brings a value.", "--value-action", default="*purchase*"
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None, option("FILE", "A table of which user was assigned to which ranker.")
    ] = None,
    click_window: Annotated[
        str | None, option("TIME", "How long after a list its click can come.", default="24h")
    ] = None,
    order_window: Annotated[
        str | None, option("TIME", "How long after a click its order can come.", default="7d")
    ] = None,
    header: Annotated[bool, option(None, "Without a header, columns are named 1, 2, 3.")] = True,
    encoding: Annotated[str | None, option("NAME", "Such as cp1252 or shift_jis.")] = None,
    delimiter: Annotated[str | None, option("CHAR", "Between fields, such as ; or tab.")] = None,
    decimal: Annotated[str | None, option(".|,", "The decimal mark.")] = None,
    list_separator: Annotated[str | None, option("TEXT", "Between the entries of a list.")] = None,
    time_format: Annotated[str | None, option("FORMAT", "Such as '%d/%m/%Y %H:%M'.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None,
    memory_limit: o.MemoryLimit = "1GB",
) -> None:
    """Import a log into a store."""
    files, click_actions = files or [], click_actions or []
    impression_actions, value_actions = impression_actions or [], value_actions or []
    print(replay.import_log(**locals()))


def inspect(
    store: o.Store,
    json: Annotated[bool, option(None, "Print every field as JSON.", "--json")] = False,
    depth: o.Depth = 3,
    rankings: o.Rankings = 3,
    inputs: o.Inputs = None,
    min_impressions: o.MinImpressions = 100,
    min_candidate: o.MinCandidate = 40,
    memory_limit: o.MemoryLimit = "1GB",
) -> None:
    """Say what a store holds, and what it supports."""
    found = replay.inspect(**{name: value for name, value in locals().items() if name != "json"})
    print(as_json(found).rstrip() if json else found)


def sql(
    store: Annotated[Path | None, Argument(metavar="STORE", help="The store to ask.")] = None,
    query: Annotated[
        str | None, Argument(metavar="QUERY_OR_NAME", help="SQL, a named query, or a .sql file.")
    ] = None,
    format: Annotated[
        str, option("NAME", "table, csv, json, or spreadsheet: CSV in which text stays text.")
    ] = "table",
    metric: o.Metric = None,
    depth: o.Depth = 3,
    memory_limit: o.MemoryLimit = "1GB",
) -> None:
    """Query a store in SQL.

    The views are log, rankings, items, impressions and scored.
    """
    from replay.report.rows import WRITERS

    check_choice("--format", format, WRITERS)
    rows = replay.sql(store, query, metric=metric, depth=depth, memory_limit=memory_limit)
    WRITERS[format](rows, sys.stdout)


def train_variance(
    store: o.Store,
    out: o.Out,
    metric: o.Metric = None,
    features: Annotated[str | None, option("A,B", "Item features to use.", default="all")] = None,
    min_values: Annotated[int, option("N", "Values that an item needs, to be trained on.")] = 30,
    seed: o.Seed = 0,
    memory_limit: o.MemoryLimit = "1GB",
) -> None:
    """Predict each item's variance from its features."""
    print(replay.train_variance(**locals()))
