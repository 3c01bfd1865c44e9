"""From the tallies of a replay, a forecast or a simulation to a record of results."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from replay.arrays import Counts
from replay.notices import in_words
from replay.results.answer import answer
from replay.results.deciding import method_to_decide
from replay.results.record import FORMAT, Record, Summary
from replay.results.spread import Spread
from replay.results.statistics import LEVEL, impressions_needed, paired_comparisons, plain, traffic
from replay.results.tally import Tally
from replay.results.warnings import noise_warning
from replay.selection.queries import Selection


@dataclass
class Context:
    """What the command knows of a run, besides its outcomes."""

    settings: dict[str, Any]
    #: None in a simulation.
    selection: Selection | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    warnings: list[str | None] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    fit: dict[str, Any] | None = None
    #: Further fields, by method.
    methods: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: Further fields of the whole summary.
    fields: dict[str, Any] = field(default_factory=dict)


def with_error(name: str, mean: Any, error: Any) -> dict[str, Any]:
    if np.isnan(mean).all():
        return {name: None, f"{name}_se": None}
    return {name: plain(mean), f"{name}_se": plain(error)}


def _by_method(name: str, spread: Spread | None, methods: int) -> list[dict[str, Any]]:
    if spread is None:
        return [with_error(name, np.nan, np.nan)] * methods
    mean, error, _ = spread.estimate()
    if len(mean) > methods or name != "input_share":
        mean, error = mean.reshape(methods, -1), error.reshape(methods, -1)
    return [with_error(name, *both) for both in zip(mean, error, strict=True)]


def _biases(forecast: Tally | None, methods: int) -> list[dict[str, Any]]:
    sizes = np.full((methods, 3), np.nan)
    if forecast and forecast.plan.repeats > 1:
        square = forecast.squared_bias.estimate()
        ends = square.mean[:, None] + square.reach(LEVEL)[:, None] * [0, -1, 1]
        of_value = [recipe.measures_value for recipe in forecast.plan.methods]
        sizes[of_value] = np.sqrt(np.maximum(ends, 0))[of_value]
    return [dict(zip(("bias", "bias_low", "bias_high"), plain(s), strict=True)) for s in sizes]


def _to_decide(checkpoints: Counts, decided: list[float] | None) -> int | None:
    """The impressions after which half of the pairs are decided."""
    needed = impressions_needed(checkpoints, 1 - np.array(decided or [0.0]), 0.5)
    return round(needed) if needed < np.inf else None


def _method_notes(tally: Tally) -> list[str]:
    runs = tally.noise_floor.queries * tally.plan.repeats
    notes = [f"{m}: in {n:,} of {runs:,} runs, {text}." for (m, text), n in tally.caveats.items()]
    if names := [r.name for r in tally.plan.methods if not (r.measures_value or r.user_code)]:
        notes.append(
            f"Credit is not the metric's lift. The estimates and intervals of {in_words(names)} "
            "are of credit, which can be surely higher for a ranking that is worth less."
        )
    return notes


def outline(
    context: Context, main: Tally, replayed: Tally | None, forecast: Tally | None
) -> Summary:
    """All but the verdicts. `main` is one of the other two."""
    count, selection = len(main.methods), context.selection
    scores: dict[str, Spread | None] = {**(forecast or main).scores, **main.scores}
    if replayed is None:
        scores |= {"error": None, "error_vs_pool": None}
    scores |= {"forecast_error": forecast.scores["error"] if forecast else None}
    scores |= {name: (forecast or main).scores[name] for name in ("decided", "decided_wrongly")}
    scores |= {"input_share": main.input_share}
    columns = [_by_method(name, spread, count) for name, spread in scores.items()]
    methods = {}
    for name, *parts in zip(main.methods, *columns, _biases(forecast, count), strict=True):
        figures = {key: value for part in parts for key, value in part.items()}
        methods[name] = {"checkpoints": main.checkpoints.tolist(), **figures}
        methods[name]["impressions_to_decide"] = _to_decide(main.checkpoints, figures["decided"])
        methods[name] |= context.methods.get(name, {})
        needed, daily = (
            methods[name]["impressions_to_decide"],
            context.settings["daily_impressions"],
        )
        methods[name]["days_to_decide"] = needed / daily if needed and daily else None
    floor = main.noise_floor.estimate()
    return {
        "format": FORMAT,
        "settings": context.settings,
        "queries": len(main.query_ids),
        **with_error("noise_floor", floor.mean[0], floor.error[0]),
        "methods": methods,
        "skipped": context.skipped,
        "ties": {"tied": main.tied, "pairs": main.pairs},
        "left_out": {
            "queries": selection.left_out if selection else 0,
            "short_impressions": selection.too_short if selection else 0,
            "reasons": {miss.query: miss.reason for miss in selection.misses} if selection else {},
        },
        "fit": context.fit,
        "warnings": list(
            filter(None, [noise_warning(floor.mean[0]) if selection else None, *context.warnings])
        ),
        "notes": context.notes + _method_notes(forecast or main),
        **context.fields,
    }


def summarise(context: Context, replayed: Tally | None, forecast: Tally | None = None) -> Record:
    """`replayed` is a replay or a simulation. Verdicts rest on the forecast, if there is one."""
    main, basis = replayed or forecast, forecast or replayed
    assert main is not None
    assert basis is not None
    summary, errors = outline(context, main, replayed, forecast), basis.scores["error"]
    wanted = context.settings["target_error"]
    target, needs = traffic(basis.checkpoints, errors, basis.methods, wanted)
    for method, found in needs.items():
        summary["methods"][method] |= found
    summary |= {
        "basis": "forecast_error" if forecast else "error",
        "target_error": target,
        "comparisons": paired_comparisons(errors, basis.methods),
    }
    summary["answer"] = answer(summary, method_to_decide(basis))
    tables = {"curves.parquet": main.curves, "shown.parquet": main.shown}
    if forecast and replayed:
        tables["forecast.parquet"] = forecast.curves
    return Record(summary, tables)
