"""Fitting users to a store."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.random import Generator

from replay.arrays import Counts
from replay.errors import ReplayError
from replay.notices import counted
from replay.results.study import ByPosition, FitQuality
from replay.simulation.fitting import checks, misfit
from replay.simulation.fitting.contexts import SETTINGS, STATES, Layout
from replay.simulation.fitting.counts import Counted, Scale, count
from replay.simulation.fitting.effects import EffectCells, Effects, Pairs, fit_effects
from replay.simulation.fitting.misfit import Groups, of_rankings
from replay.simulation.fitting.posterior import SPARES, Drawn, Posterior
from replay.simulation.fitting.residuals import Residuals, SampledClicks
from replay.store.manifest import Store
from replay.system.database import Database

MODEL = "user browsing model; values by item, position and neighbouring clicks"
#: The fit learns from this many positions, even where fewer are compared.
USUAL_REACH = 10
LEAST_CLICKS = 100


class TooFewClicks(ReplayError):
    pass


@dataclass(frozen=True)
class Fit:
    layout: Layout
    scale: Scale
    clicks: Posterior
    #: None where every click has the same value.
    values: Posterior | None
    residuals: Residuals
    groups: dict[str, dict[tuple[str, ...], int]]
    quality: FitQuality

    def draw(self, worlds: int, rng: Generator) -> list[tuple[Drawn, Drawn]]:
        """Click and value models. The worlds' misfits are spread evenly over their posteriors."""
        quantiles = ((rng.permutation(worlds) + 0.5) / worlds for _ in range(2))
        sizes = (
            len(self.layout.starts) * SETTINGS,
            len(self.clicks.compared),
            self.clicks.groups + 1,
        )
        constant = Drawn(*map(np.ones, (*sizes, SPARES)))
        return [
            (self.clicks.draw(one, rng), self.values.draw(other, rng) if self.values else constant)
            for one, other in zip(*quantiles, strict=True)
        ]


class _Numbered:
    """The counts, with pairs and groups numbered, as the cells of both models."""

    def __init__(self, found: Counted, wanted: pl.DataFrame, groups: Groups) -> None:
        both = pl.concat([found.cells.select("query", "item"), wanted]).unique()
        self.table = both.sort("query", "item").with_row_index("pair")
        self.pairs = Pairs(*(_dense(self.table[name]) for name in Pairs._fields))
        self.compared, self.blocks = self.pair_of(wanted), _dense(groups.keys["block"])
        numbers = groups.keys.select("group").with_row_index("number", 1)
        cells = found.cells.join(numbers, on="group", how="left", maintain_order="left")
        shown, clicks, total, square = (
            cells[name].cast(pl.Float64).to_numpy()
            for name in ("shown", "clicks", "total", "square")
        )
        pair, group = self.pair_of(cells), cells["number"].fill_null(0).to_numpy().astype(int)
        context = cells["band"].to_numpy().astype(int) * STATES + cells["state"].to_numpy()
        half = cells["half"].to_numpy()
        self.clicks = EffectCells(pair, context, group, half, shown, clicks, None)
        self.values = EffectCells(pair, _setting(cells), group, half, clicks, total, square).where(
            clicks > 0
        )

    def pair_of(self, rows: pl.DataFrame) -> Counts:
        """-1 for a pair that was thinned out."""
        joined = rows.join(self.table, on=["query", "item"], how="left", maintain_order="left")
        return joined["pair"].cast(pl.Int64).fill_null(-1).to_numpy()

    def sample(self, rows: pl.DataFrame, effects: Effects) -> SampledClicks:
        rows = rows.filter(self.pair_of(rows) >= 0)
        pair, factor = self.pair_of(rows), np.exp(effects.log_factor)[_setting(rows)]
        number = np.zeros(len(effects.level), int)
        number[self.compared] = np.arange(len(self.compared))
        draw = (rows["draw"].to_numpy() >> 8) % 1024 / 1024
        return SampledClicks(
            number[pair], rows["amount"].to_numpy(), factor, effects.level[pair], draw
        )

    def posterior(self, cells: EffectCells, effects: Effects) -> Posterior:
        found = misfit.fit_misfit(cells, effects, self.blocks)
        return Posterior.of(cells, effects, found, self.compared, len(self.blocks))


def _dense(keys: pl.Series) -> Counts:
    return keys.rank("dense").to_numpy().astype(int) - 1


def _setting(rows: pl.DataFrame) -> Counts:
    band, state, after = (rows[name].to_numpy().astype(int) for name in ("band", "state", "after"))
    return band * SETTINGS + 2 * (state > 0) + after


def _fitted_to_half(
    numbered: _Numbered, layout: Layout, scale: Scale
) -> tuple[float, float, ByPosition, ByPosition]:
    """The last four fields of `FitQuality`: one half of the log is fitted, and the other judges."""
    (clicks, new_clicks), (values, new_values) = (
        (cells.where(cells.half), cells.where(~cells.half))
        for cells in (numbered.clicks, numbered.values)
    )
    of_clicks = fit_effects(clicks, numbered.pairs, layout.click_prior())
    varies = scale.unit and values.total.any()
    of_values = fit_effects(values, numbered.pairs, layout.value_prior()) if varies else None
    return (
        *checks.perplexities(clicks, new_clicks, of_clicks),
        checks.by_position(new_clicks, of_clicks, layout, Scale(0.0, 1.0)),
        checks.by_position(new_values, of_values, layout, scale),
    )


def longest_ranking(db: Database) -> int:
    if longest := db.value("SELECT max(len(items)) FROM first_pages"):
        return longest
    raise ReplayError("The log has only later pages of results. Import the first pages too.")


def fit_users(
    db: Database, store: Store, metric: str, depth: int, pairs: Sequence[tuple[str, str]]
) -> Fit:
    """Users for the whole store. Levels are drawn for `pairs`, each a query and an item."""
    layout = Layout(depth, max(min(longest_ranking(db), USUAL_REACH), depth))
    named = pl.DataFrame(pairs, {"query": pl.String, "item": pl.String}, orient="row")
    db.register("wanted", named.to_arrow())
    wanted = db.sql("SELECT hash(query) AS query, hash(item) AS item FROM wanted").pl()
    groups = of_rankings(db, depth)
    found = count(db, store, metric, layout, groups.sql, wanted)
    clicks = int(found.cells.filter(pl.col("band") <= layout.band[depth - 1])["clicks"].sum())
    if clicks < LEAST_CLICKS:
        raise TooFewClicks(
            f"{store.path} has {counted(clicks, 'click')} down to position {depth}, too few to fit "
            f"users to. A forecast needs {LEAST_CLICKS}. Import more of the log, or raise --depth."
        )
    numbered = _Numbered(found, wanted, groups)
    effects = fit_effects(numbered.clicks, numbered.pairs, layout.click_prior())
    of_clicks, of_values = numbered.posterior(numbered.clicks, effects), None
    residuals = Residuals.constant(len(pairs))
    if found.scale.unit and numbered.values.total.any():
        amounts = fit_effects(numbered.values, numbered.pairs, layout.value_prior())
        of_values = numbered.posterior(numbered.values, amounts)
        samples = (numbered.sample(rows, amounts) for rows in (found.common, found.own))
        residuals = Residuals.of(next(samples), next(samples), len(pairs))
    shown = np.bincount(numbered.clicks.pair, minlength=len(numbered.table))
    quality = FitQuality(
        MODEL,
        clicks,
        int((shown[numbered.compared] == 0).sum()),
        checks.is_separable(numbered.clicks, effects, numbered.pairs, layout),
        of_clicks.misfit.size(),
        (of_values.misfit if of_values else misfit.NONE).size(),
        *_fitted_to_half(numbered, layout, found.scale),
    )
    scale = found.scale if of_values else found.scale._replace(unit=0.0)
    return Fit(layout, scale, of_clicks, of_values, residuals, groups.numbers, quality)
