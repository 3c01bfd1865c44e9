"""The tables of a comparison of methods, for the terminal and the page alike."""

from collections.abc import Callable, Sequence

from replay.levels import LEVEL
from replay.report.about import subject_of_study
from replay.report.grid import Grid, with_error
from replay.results.study import (
    BASELINE,
    HELD_OUT,
    FitQuality,
    Forecast,
    MethodFigures,
    PairedTest,
    RankerForecast,
    Replay,
    Study,
    beaten_by,
)
from replay.results.wording import rounded

#: A column: its title, and what it says of each method.
Column = tuple[str, list[str]]
_WRONG_PAIRS = "the share of pairs of rankings in the wrong order"


def _column(study: Study, title: str, cell: Callable[[MethodFigures], str]) -> Column:
    return title, [cell(found) for found in study.methods.values()]


def _final(study: Study, score: str, form: str = ".3f") -> Column:
    return _column(study, study.title_of(score), lambda one: with_error(*one.final(score), form))


def _mean_error(study: Study) -> Column:
    return _column(
        study, "mean over the run", lambda one: with_error(one.mean_error, one.mean_error_se)
    )


def _bias(found: MethodFigures) -> str:
    if found.bias is None:
        return "-"
    if found.bias_high is None:
        return f"{found.bias:.1%} (unbounded)"
    return f"{found.bias:.1%} ({found.bias_low:.1%} to {found.bias_high:.1%})"


def _saving(found: MethodFigures) -> str:
    saving, low, high = found.saving, found.saving_low, found.saving_high
    if saving is None:
        return "-" if low is None else f"at least {low:.0%}"
    if low is None:  # The interval has no lower end.
        return f"{saving:.0%} (could be none)"
    return f"{saving:.0%} ({low:.0%} to {1 if high is None else high:.0%})"


def _noise_saving(found: MethodFigures) -> str:
    return "-" if found.noise_saving is None else f"{found.noise_saving:.0%}"


def _savings(study: Study, title: str) -> Column:
    return title, ["baseline" if m == BASELINE else _saving(f) for m, f in study.methods.items()]


def _needed(found: MethodFigures) -> str:
    return f"{found.impressions_needed:,}" if found.impressions_needed else "not reached"


def _to_decide(study: Study, found: MethodFigures) -> str:
    if not found.decided:
        return "-"
    needed = found.impressions_to_decide
    return f"{needed:,}" if needed else f"over {study.impressions:,}"


def _sure_but_wrong(found: MethodFigures) -> str:
    return with_error(found.final("decided_wrongly")[0], None, ".1%")


def _by_method(study: Study, columns: list[Column], minor: Sequence[int] = ()) -> Grid:
    """The held-out error always comes with its noise floor."""
    titles = [title for title, _ in columns]
    rows = [[*row] for row in zip(study.methods, *(cells for _, cells in columns), strict=True)]
    for row, found in zip(rows, study.methods.values(), strict=True):
        if found.same_as:
            row[1:] = [f"the same as {found.same_as}", *[""] * (len(titles) - 1)]
    if HELD_OUT in titles:
        floor = with_error(study.noise_floor, study.noise_floor_se)
        rows.append(["noise floor", *(floor if title == HELD_OUT else "" for title in titles)])
    return Grid(["method", *titles], rows, minor=minor)


def replay_errors(study: Study) -> Grid:
    """What was measured, in a replay or a simulation."""
    columns = [_final(study, "error")]
    if study.has("mean_error"):
        columns.append(_mean_error(study))
    if study.basis == "miss":
        reached = _column(study, f"impressions to {study.target_error:.3f}", _needed)
        return _by_method(study, [*columns, reached])
    return _by_method(study, [*columns, _final(study, "coverage")])


def misses(study: Study) -> Grid:
    parts = [_final(study, "miss", ".1%"), _final(study, "noise", ".1%")]
    return _by_method(study, [*parts, _final(study, "coverage", ".1%")])


def misses_caption(study: Study) -> str:
    return (
        f"Miss: how far a difference between rankings is off after {study.impressions:,} "
        "impressions, as a share of a ranking's value. Noise: the part that more traffic removes. "
        "Coverage: the share of 95% intervals that would hold. Means ± standard errors."
    )


def forecast_errors(study: Study) -> Grid:
    biases = [] if study.basis == "miss" else [_column(study, "bias", _bias)]
    return _by_method(study, [_final(study, "forecast_error"), *biases])


def errors(study: Study) -> Grid:
    """The final errors: those that were measured, and the forecast's."""
    if not study.has("forecast_error"):
        return replay_errors(study)
    measured = [_final(study, "error")] if study.has("error") else []
    forecast = [_final(study, "forecast_error"), _column(study, "bias", _bias)]
    return _by_method(study, measured + forecast)


def costs(study: Study) -> Grid:
    return _by_method(study, [_final(study, "served", "#.4g"), _final(study, "regret")])


def costs_caption(study: Study) -> str:
    whose = " in the pool" if isinstance(study, Replay) else ""
    return (
        f"What the test costs its users. Served: the mean {study.metric} of its "
        f"{study.impressions:,} impressions. Regret: the share by which that falls short of the "
        f"best input ranking's value{whose}."
    )


def replay_against_forecast(study: Study) -> Grid:
    expected = _column(
        study, "expected", lambda one: with_error(one.expected_error, one.expected_error_se)
    )
    return _by_method(study, [_final(study, "error"), expected])


def misfits(fit: FitQuality) -> Grid:
    rows = []
    for kind, found in (("clicks", fit.click_misfit), ("values", fit.value_misfit)):
        unseen = "any size" if found.unseen is None else f"{found.unseen:.1%}"
        rows.append([kind, f"{found.estimate:.1%} ({found.low:.1%} to {found.high:.1%})", unseen])
    return Grid(["of", "misfit", "could go unseen"], rows)


def _to_find_lift(study: RankerForecast) -> tuple[Grid, str]:
    rows = []
    for method, needed in study.needed.items():
        amounts = [rounded(one) if one else "-" for one in (needed.impressions, needed.days)]
        if method in study.refuted:
            amounts = ["refuted", "-"]
        bias = _bias(study.methods[method]) if method in study.methods else "-"
        rows.append([method, *amounts, bias])
    header = ["method", "impressions", "days, at least", "bias (95% interval)"]
    return Grid(header, rows, minor=(2,)), (
        f"The traffic to find a {study.settings['lift'] * 100:g}% lift four times in five. "
        "Interleaving has no figure, since it gives a preference and no lift."
    )


def _of_replay(study: Replay) -> tuple[Grid, str]:
    columns = [_savings(study, "traffic saved"), _column(study, "bias", _bias)]
    if study.answer.more_log:
        columns.insert(1, _column(study, "if unbiased", _noise_saving))
    caption = (
        f"After {study.impressions:,} impressions, with 95% intervals or ± a standard error. Bias "
        f"is a share of a ranking's value. The held-out error is {_WRONG_PAIRS}, by the other half "
        "of the log. The noise floor is how often the halves disagree."
    )
    return _by_method(study, [*columns, _final(study, "error")], minor=(len(columns),)), caption


def overview(study: Study) -> tuple[Grid, str] | None:
    """What the answer rests on, and a caption. A forecast from few clicks is not shown unasked."""
    if isinstance(study, Forecast) and not study.has_ample_fit:
        return None
    if isinstance(study, RankerForecast) and study.needed:
        return _to_find_lift(study)
    after = f"after {study.impressions:,} impressions, ± its standard error"
    if isinstance(study, Replay):
        return _of_replay(study)
    columns = [
        _final(study, study.basis),
        _savings(study, "traffic saved"),
        _column(study, "sure after", lambda found: _to_decide(study, found)),
        _column(study, "sure but wrong", _sure_but_wrong),
    ]
    basis = study.title_of(study.basis)
    traffic = (
        f"Traffic saved: to reach A/B's {basis}, with a 95% interval. Sure after: the impressions "
        "until half of the pairs are decided."
    )
    caption = f"{basis.capitalize()}: {_WRONG_PAIRS} {after}. {traffic}"
    return _by_method(study, columns, minor=(1,)), caption


def decisions(study: Study) -> Grid:
    """Of the methods that have intervals."""
    rows, daily = [], study.settings["daily_impressions"]
    for method, found in study.methods.items():
        if found.decided:
            needed = found.impressions_to_decide
            days = [rounded(needed / daily) if needed else "-"] if daily else []
            finals = [with_error(*found.final(s), ".1%") for s in ("decided", "decided_wrongly")]
            rows.append([method, _to_decide(study, found), *days, *finals])
    days = ["days"] if daily else []
    return Grid(["method", "impressions", *days, "pairs decided", "decided wrongly"], rows)


def decisions_caption(study: Study) -> str:
    judge = "the true values"
    if study.basis == "forecast_error":
        judge = "the fitted users' values"
    elif isinstance(study, Replay):
        judge = "the held-out half, which can be wrong too"
    return (
        f"Stopping when sure: the impressions until half of the pairs are decided by any-time "
        f"intervals, and the share of pairs decided after {study.impressions:,}. A decision is "
        f"wrong if it goes against {judge}."
    )


def _few(methods: list[str]) -> str:
    return f"{len(methods)} methods" if len(methods) > 3 else ", ".join(methods) or "-"


def traffic(study: Study) -> Grid:
    _, savings = _savings(study, "")
    rows = []
    for (method, found), saving in zip(study.methods.items(), savings, strict=True):
        if not found.same_as:
            beaten = _few(beaten_by(study.comparisons, method))
            rows.append([method, _needed(found), saving, beaten])
    return Grid(["method", "impressions", "saving over A/B", "beats"], rows, (0, 3), minor=(3,))


def traffic_caption(study: Study) -> str:
    if study.basis == "variance":
        return (
            f"Impressions to be as precise as A/B is after {study.impressions:,}, and the saving "
            "with its 95% interval. A method beats another if its variance is lower."
        )
    basis = study.title_of(study.basis)
    return (
        f"Impressions until the {basis} is {study.target_error:.3f}, and the saving with its 95% "
        f"interval. A method beats another if its final {basis} is lower in a paired test over "
        f"the repeats (Holm-corrected p < {LEVEL})."
    )


def _tests(tests: Sequence[PairedTest], of: str) -> Grid:
    rows = [
        [
            test.method,
            test.other,
            with_error(test.difference, test.difference_se, ".1%" if of == "miss" else ".3f"),
            "< 0.001" if test.p_holm < 0.001 else f"{test.p_holm:.3f}",
            "yes" if test.is_significant else "no",
        ]
        for test in tests
    ]
    return Grid(
        [f"lower {of}", "than", "difference", "corrected p", "significant"], rows, (0, 1, 4)
    )


def paired_tests(study: Study) -> list[Grid]:
    named: list[tuple[Sequence[PairedTest], str]] = []
    if isinstance(study, Replay):
        named.append((study.replay_mean_comparisons, f"{HELD_OUT} over the run"))
        named.append((study.replay_comparisons, f"{HELD_OUT} at the end"))
    if study.basis != "error" or not any(tests for tests, _ in named):
        named.append((study.comparisons, study.title_of(study.basis)))
    return [_tests(tests, of) for tests, of in named if tests]


def main(study: Study) -> list[tuple[str, Grid]]:
    """The tables that are exported, with their captions."""
    if study.basis == "miss" and isinstance(study, Replay):
        grid, caption = _of_replay(study)
        return [(caption, grid), (misses_caption(study), misses(study))]
    return [(errors_caption(study), errors(study)), (traffic_caption(study), traffic(study))]


def errors_caption(study: Study) -> str:
    return f"{subject_of_study(study)}. Means ± standard errors."


def input_shares(study: Study) -> Grid:
    shares = _column(
        study, "on input rankings", lambda f: with_error(f.input_share, f.input_share_se, ".1%")
    )
    return _by_method(study, [shares])
