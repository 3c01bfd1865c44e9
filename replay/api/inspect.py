"""`replay inspect`."""

import math
from dataclasses import asdict
from pathlib import Path

from replay.api.studies import named_inputs
from replay.api.types import PathLike, Tables
from replay.errors import ReplayError
from replay.evaluation.selection.advice import supported
from replay.evaluation.selection.loading import load, order_warning
from replay.evaluation.selection.queries import Query, SelectionRules, select
from replay.evaluation.selection.source import source_of
from replay.methods import tdm
from replay.methods.comparison import Comparison
from replay.notices import logger
from replay.report.inspection import Inspection
from replay.results.inspection import InputRanking, Picture, Qualifying, StoreFacts
from replay.results.record import REPORT, SIGNATURES, SUMMARY
from replay.store import views
from replay.store.lists import logged_sizes
from replay.store.manifest import CLICKS, SYNTHETIC_WARNING, Store
from replay.store.order import Order
from replay.store.picture import picture_of
from replay.system.database import MEMORY_LIMIT
from replay.system.files import check_writable, portable, write_folder
from replay.system.folders import claimed
from replay.system.progress import progress

_MOST_RANKERS = 100
_NO_ORDER = (
    "The log has neither times nor numbered impressions, so it cannot show whether rankings were "
    "randomised. Import it with --map time=COLUMN."
)


def _describe(query: Query, order: Order) -> Qualifying:
    comparison = Comparison.of(query.inputs, query.others)
    inputs = zip(query.names, query.inputs, query.impressions, strict=False)
    return Qualifying(
        query=query.label,
        inputs=[InputRanking(name, list(items), shown) for name, items, shown in inputs],
        candidates=len(query.candidates),
        orderings=math.perm(len(comparison.items), comparison.depth),
        impressions=sum(query.impressions),
        covers_tdm=tdm.obstacle(comparison) is None,
        randomised=not order.in_runs if order.basis else None,
        in_runs=order.trouble,
    )


def _write_page(out: Path, facts: StoreFacts, picture: Picture) -> None:
    from replay.report.page import page_of_log  # Matplotlib is slow to load.

    check_writable(out)
    if (out / SUMMARY).exists():
        raise ReplayError(f"{out} holds results, whose report would be lost. Name another --out.")
    with claimed(out, {REPORT: SIGNATURES[REPORT]}, "page"):
        write_folder(out, {REPORT: page_of_log(portable(facts.store), facts, picture).encode()})
    logger.info(f"The page is {out / REPORT}")


def inspect(
    store: PathLike,
    out: PathLike | None = None,
    *,
    metric: str | None = None,
    depth: int = SelectionRules.depth,
    rankings: int = SelectionRules.rankings,
    inputs: Tables = None,
    min_impressions: int = SelectionRules.min_impressions,
    min_candidate: int = SelectionRules.min_candidate,
    memory_limit: str = MEMORY_LIMIT,
) -> Inspection:
    """Say what a store holds, whether it can support a replay, and why not.

    Args:
        store: A folder that `replay import` made.
        out: A folder for a page with plots of the log.
        metric: The value that the plots show. By default it is the store's first.
        depth: The number of positions in a ranking. What happened below them is dropped.
        rankings: The number of input rankings for each query.
        inputs: Named input rankings, every ranker's lists, or a TREC run. In Python it can also be
            a table, or `{query: {name: items}}`.
        min_impressions: The impressions that an input ranking needs in the log.
        min_candidate: The impressions that any other ranking needs, for a method to show it.
        memory_limit: The memory that DuckDB may use. Past that, its work spills to disk.

    Returns:
        A dict that prints as a short report. docs/reference.md lists its fields.

    Raises:
        ReplayError: If an argument is out of range, or the store is damaged.

    Example:
        >>> replay.inspect("replay-demo/store")["can_replay"]
        True
    """
    rules, opened = (
        SelectionRules(depth, rankings, min_impressions, min_candidate),
        Store.open(store),
    )
    named = named_inputs(inputs, opened, depth, memory_limit)
    with views.read(opened, memory_limit) as db, progress("Inspecting"):
        source = source_of(db, opened, named, depth)
        selection = select(db, rules, source)
        found = selection.queries
        loaded = load(db, opened, found, CLICKS, source.pages)
        orders = {query.label: order for query, _, order in loaded}
        sizes = logged_sizes(db, opened)
        advice = supported(db, opened, None if source.inputs else rules, sizes)
        queries, distinct = db.row("SELECT count(DISTINCT query), count(*) FROM rankings")
        items = db.value("SELECT count(DISTINCT i) FROM (SELECT unnest(items) i FROM rankings)")
        clicks = db.value("SELECT count(*) FROM log WHERE clicked")
        features = db.sql("FROM items").columns[1:]
        if out is not None:
            picture = picture_of(db, opened, opened.metric(metric), depth)
    in_runs, known = order_warning(orders), any(order.basis for order in orders.values())
    warnings = [*in_runs]
    if found and not known:
        warnings.append(_NO_ORDER)
    if opened.synthetic:
        warnings.append(SYNTHETIC_WARNING)
    facts = StoreFacts(
        store=str(store),
        synthetic=opened.synthetic,
        impressions=opened.impressions,
        queries=queries,
        rankings=distinct,
        items=items,
        clicks=clicks,
        rankers={n: sizes[n] for n in sorted(filter(None, sizes))[:_MOST_RANKERS]},
        has_users="user" in opened.labels,
        metrics=[*opened.metrics, CLICKS],
        features=features,
        counts=dict(opened.counts),
        settings=asdict(rules),
        supports=advice,
        can_replay=bool(found),
        qualifying=[*map(_describe, found, orders.values())],
        covered=sum(sum(query.impressions) for query in found) / opened.impressions,
        left_out=selection.left_out,
        nearest_misses=selection.misses,
        short_impressions=selection.too_short,
        randomised=not in_runs if known else None,
        warnings=warnings,
    )
    if out is not None:
        _write_page(Path(out), facts, picture)
    return Inspection.of(facts)
