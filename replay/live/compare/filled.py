"""Durations that were mostly filled in. They hardly show a change, and so decide nothing."""

from collections.abc import Iterable

from replay.column_names import is_duration
from replay.ingest.canonical.folding import DWELL
from replay.live.compare.metrics.base import Metric
from replay.store.manifest import Store, filled_column
from replay.system.database import Database, Relation, name

MOSTLY = 0.5
_REMEDY = "Log the duration of every click, or decide on another metric, as with --metric clicks"


def _is_from_click_times(store: Store) -> bool:
    """A store before format 6 does not remember --dwell-from-clicks, and only has its traces."""
    return store.settings.get("dwell", False) or any(
        "click_time" in part.columns and "value" not in part.columns for part in store.parts
    )


def why_filled(db: Database, store: Store, rows: Relation, metrics: Iterable[Metric]) -> str | None:
    """A message on the first of the metrics that is such a duration, if any is."""
    for metric in (part.name for one in metrics for part in one.parts):
        if metric == DWELL and metric in store.metrics and _is_from_click_times(store):
            return (
                f"{metric} comes from --dwell-from-clicks, which fills it in for the last click of "
                f"every impression. So a change in those reads cannot show. {_REMEDY}"
            )
        if store.counts["filled_values"] and metric in store.filled and is_duration(metric):
            share = db.value(
                f"SELECT sum({name(filled_column(metric))}) / sum(list_count({name(metric)})) "
                f"FROM {rows}"
            )
            if (share or 0) > MOSTLY:
                return (
                    f"--missing filled in {share:.0%} of the values of {metric}, so a change in it "
                    f"would hardly show. {_REMEDY}"
                )
    return None
