"""One scenario's rows of the stored tables, and gathering those while the scores are added up."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
import polars as pl
import pyarrow as pa

from replay.engine.run_settings import RunSettings
from replay.engine.runs import Runs
from replay.engine.scoring import SCORES
from replay.evaluation.scores.pooled import Scores, independent, run_scores
from replay.evaluation.selection.queries import Query
from replay.results.record import CURVES, SHOWN
from replay.results.spill import Spill
from replay.stats.curves import standard_error

#: By the name of their file.
Tables = dict[str, pl.DataFrame]
Total = TypeVar("Total")


def _curves_table(runs: Runs, settings: RunSettings) -> pl.DataFrame:
    scores = run_scores(runs, settings).swapaxes(0, 1)
    method, repeat, checkpoint = np.indices(scores.shape[:3]).reshape(3, -1)
    columns = {
        "method": pl.Series(settings.names).gather(method),
        "query": pl.Series(runs.query.tolist()).gather(repeat),
        "repeat": repeat,
        "checkpoint": settings.checkpoints[checkpoint],
        **dict(zip(SCORES, scores.reshape(-1, len(SCORES)).T, strict=True)),
        "noise_floor": runs.noise_floor[repeat],
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _shown_table(runs: Runs, settings: RunSettings, query: Query | None, name: str) -> pl.DataFrame:
    """Outside a replay any ranking may be shown, and one last row stands for all but the inputs."""
    names = runs.names[0].tolist()
    known = len(query.candidates) if query and settings.is_replay else len(names)
    rows = known + (not settings.is_replay)

    def by_row(cells: Sequence[Any], kind: pa.DataType) -> pl.Series:
        padded = [*cells[:known], *[None] * rows][:rows]
        return pl.Series(pa.array(padded * len(settings.methods), kind))

    columns: dict[str, Any] = {
        "method": np.repeat(settings.names, rows),
        "query": query.label if query else name,
        "name": by_row(names, pa.string()),
        "items": by_row(query.candidates if query else (), pa.list_(pa.string())),
        "logged": by_row(query.impressions if query else (), pa.int64()),
    }
    samples = np.full((3, *runs.shown.shape[:2], rows), np.nan)
    samples[0] = runs.shown[..., :rows] / settings.impressions
    samples[1, ..., : len(names)] = runs.estimates[:, :, len(settings.checkpoints) - 1]
    samples[2, ..., : len(names)] = runs.truth[:, None]
    for figure, by_repeat in zip(("share", "estimate", "truth"), samples, strict=True):
        columns[figure] = by_repeat.mean(axis=0).ravel()
        columns[f"{figure}_se"] = standard_error(independent(by_repeat, settings))
    return pl.DataFrame(columns, nan_to_null=True)


def scored(
    runs: Runs, settings: RunSettings, query: Query | None = None, draws: int = 0, name: str = ""
) -> tuple[Scores, Tables]:
    """One scenario's scores and tables. `draws` is as in `Scores.of`. A simulation has a `name`,
    and no `query`."""
    tables = {
        CURVES: _curves_table(runs, settings),
        SHOWN: _shown_table(runs, settings, query, name),
    }
    return Scores.of(runs, settings, draws), tables


def gather(by_scenario: Iterable[tuple[Total, Tables]]) -> tuple[Total, dict[str, Spill]]:
    """The sum of the scenarios' figures, and their tables joined. Its memory does not grow."""
    total: Any = None
    files: dict[str, Spill] = defaultdict(Spill)
    for figures, tables in by_scenario:
        total = figures if total is None else total + figures
        for name, rows in tables.items():
            files[name].add(rows)
    return total, {**files}
