"""The tables of a comparison of methods, for the terminal and the page alike."""

from collections.abc import Sequence

from replay.levels import LEVEL
from replay.notices import listed
from replay.report.about import subject_of_study
from replay.report.grid import Grid, with_error
from replay.results.study import (
    BASELINE,
    BINARY_ERROR,
    FitQuality,
    Forecast,
    MethodFigures,
    PairedTest,
    RankerForecast,
    Replay,
    Study,
    beaten_by,
)
from replay.results.wording import rounded, saving_in_words

#: A table, and what it shows.
Captioned = tuple[Grid, str]
_WRONG_PAIRS = "the share of pairs of rankings in the wrong order"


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


def replayed_saving(found: MethodFigures) -> str:
    """An interval whose ends read alike is left out."""
    if found.noise_saving is None:
        return "-"
    saving, low, high = map(saving_in_words, (found.saving, found.saving_low, found.saving_high))
    cell = saving if low == high == saving else f"{saving} ({low} to {high})"
    return cell + ("*" if found.extrapolated else "")


def _percent(share: float | None, form: str = ".0%") -> str:
    return "-" if share is None else f"{share:{form}}"


def _cells(study: Study, method: str) -> dict[str, str]:
    """All that a table can say of a method, by the column's title."""
    found, beaten = study.methods[method], beaten_by(study.comparisons, method)
    forms = dict.fromkeys(("error", "forecast_error", "regret"), ".3f") | {"served": "#.4g"}
    forms |= dict.fromkeys(("miss", "noise", "coverage", "decided", "decided_wrongly"), ".1%")
    cells = {study.title_of(s): with_error(*found.final(s), form) for s, form in forms.items()}
    needed, to_decide = found.impressions_needed, found.impressions_to_decide
    undecided = f"over {study.impressions:,}" if found.decided else "-"
    saved = replayed_saving if study.answer.impressions else _saving
    return cells | {
        "mean over the run": with_error(found.mean_error, found.mean_error_se),
        "expected": with_error(found.expected_error, found.expected_error_se),
        "bias": "none" if method == BASELINE and study.answer.impressions else _bias(found),
        "pays until": f"{found.pays_until:,}" if found.pays_until else "-",
        "traffic saved": "baseline" if method == BASELINE else saved(found),
        "if unbiased": _percent(found.noise_saving),
        "impressions": f"{needed:,}" if needed else "not reached",
        "beats": f"{len(beaten)} methods" if len(beaten) > 3 else ", ".join(beaten) or "-",
        "decides after": f"{to_decide:,}" if to_decide else undecided,
        "days": rounded(found.days_to_decide) if found.days_to_decide else "-",
        "wrong decisions": _percent(found.final("decided_wrongly")[0], ".1%"),
        "on input rankings": with_error(found.input_share, found.input_share_se, ".1%"),
    }


def by_method(study: Study, *titles: str, minor: Sequence[int] = ()) -> Grid:
    """The columns that any method has a figure in. The binary error comes with its floor."""
    cells = {method: _cells(study, method) for method in study.methods}
    titles = tuple(title for title in titles if any(own[title] != "-" for own in cells.values()))
    rows = [[method, *(own[title] for title in titles)] for method, own in cells.items()]
    for row, found in zip(rows, study.methods.values(), strict=True):
        if found.same_as:
            row[1:] = [f"the same as {found.same_as}", *[""] * (len(titles) - 1)]
    if BINARY_ERROR in titles:
        floor = with_error(study.noise_floor, study.noise_floor_se)
        rows.append(["noise floor", *(floor if title == BINARY_ERROR else "" for title in titles)])
    return Grid(["method", *titles], rows, minor=minor)


def rmse(study: Study) -> Captioned:
    return by_method(study, "RMSE", "noise", "coverage"), (
        f"RMSE: how far a difference between rankings is off after {study.impressions:,} "
        "impressions, as a share of a ranking's value. Noise: the part that more traffic removes. "
        "Coverage: the share of 95% CIs that would hold. Means ± standard errors."
    )


def errors(study: Study) -> Captioned:
    """The final errors: those that were measured, and the forecast's."""
    titles = [study.title_of("error"), "mean over the run", "forecast error", "expected"]
    caption = f"{subject_of_study(study)}. Means ± standard errors."
    if study.basis != "miss":
        return by_method(study, *titles, "coverage", "bias"), caption
    reached = f"Impressions: until the {BINARY_ERROR} is {study.target_error:.3f}."
    return by_method(study, *titles, "impressions"), f"{caption} {reached}"


def costs(study: Study) -> Captioned:
    whose = " in the pool" if isinstance(study, Replay) else ""
    return by_method(study, "served", "regret"), (
        f"What the test costs its users. Served: the mean {study.metric} of its "
        f"{study.impressions:,} impressions. Regret: the share by which that falls short of the "
        f"best input ranking's value{whose}."
    )


def assumptions(study: Replay) -> Captioned:
    rows = []
    for row in study.assumptions:
        effect = "-"
        if row.effect is not None and row.low is not None and row.high is not None:
            effect = f"{row.effect:+.1%} ({row.low:+.1%} to {row.high:+.1%})"
        holds = {True: "yes", False: "no", None: "not testable"}[row.holds]
        broken = listed(row.queries, 5) or "-"
        rows.append([row.name.replace("_", " "), holds, effect, ", ".join(row.methods), broken])
    header = ["assumption", "holds", "effect", "rests on it", "queries that break it"]
    return Grid(header, rows, words=(0, 1, 3, 4), minor=(3,)), (
        "Each test holds the item fixed. The effects, with 95% CIs, are the clicks below the "
        "top against a cascade's prediction, the change in a click's value with each position, and "
        "its spread with the item above."
    )


def misfits(fit: FitQuality) -> Grid:
    rows = []
    for kind, found in (("clicks", fit.click_misfit), ("values", fit.value_misfit)):
        unseen = "any size" if found.unseen is None else f"{found.unseen:.1%}"
        rows.append([kind, f"{found.estimate:.1%} ({found.low:.1%} to {found.high:.1%})", unseen])
    return Grid(["of", "misfit", "could go unseen"], rows)


def _to_find_lift(study: RankerForecast) -> Captioned:
    rows = []
    for method, needed in study.needed.items():
        amounts = [rounded(one) if one else "-" for one in (needed.impressions, needed.days)]
        if method in study.refuted:
            amounts = ["refuted", "-"]
        bias = _bias(study.methods[method]) if method in study.methods else "-"
        rows.append([method, *amounts, bias])
    header = ["method", "impressions", "days, at least", "bias (95% CI)"]
    return Grid(header, rows, minor=(2,)), (
        f"The traffic to find a {study.settings['lift'] * 100:g}% lift four times in five. "
        "Interleaving has no figure, since it gives a preference and no lift."
    )


def _of_sized_replay(study: Replay, size: int) -> Captioned:
    titles = [
        "traffic saved",
        *([] if study.answer.method else ["pays until"]),
        "bias",
        BINARY_ERROR,
    ]
    caption = (
        f"Savings and biases are for {size:,} impressions, with 95% CIs. Bias is a share of "
        "a ranking's value. "
    )
    if any(found.extrapolated for found in study.methods.values()):
        caption += f"* marks a saving that is extrapolated from {study.impressions:,}. "
    grid = by_method(study, *titles, minor=[len(titles)])
    if any("never" in row[1] for row in grid.rows if len(row) > 1):
        caption += "Never: no traffic makes up for the bias. "
    for method, found in study.methods_run.items():
        if found.why_no_saving:
            caption += f"{method} has no saving, since {found.why_no_saving}. "
    if "pays until" in grid.header:
        caption += "Pays until: the largest test in which the saving is significant. "
    return grid, caption + (
        f"The binary error, ± its standard error, is {_WRONG_PAIRS} after {study.impressions:,} "
        "impressions, by the other half of the log. The noise floor is how often the halves "
        "disagree."
    )


def _of_replay(study: Replay) -> Captioned:
    if study.answer.impressions:
        return _of_sized_replay(study, study.answer.impressions)
    titles = ["traffic saved", *(["if unbiased"] if study.answer.more_log else []), "bias"]
    return by_method(study, *titles, BINARY_ERROR, minor=[len(titles)]), (
        f"After {study.impressions:,} impressions, with 95% CIs or ± a standard error. Bias "
        f"is a share of a ranking's value. The binary error is {_WRONG_PAIRS}, by the other half "
        "of the log. The noise floor is how often the halves disagree."
    )


def overview(study: Study) -> Captioned | None:
    """What the answer rests on, and a caption. A forecast from few clicks is not shown unasked."""
    if isinstance(study, Forecast) and not study.has_ample_fit:
        return None
    if isinstance(study, RankerForecast) and study.needed:
        return _to_find_lift(study)
    if isinstance(study, Replay):
        return _of_replay(study)
    basis = study.title_of(study.basis)
    return by_method(
        study, basis, "traffic saved", "decides after", "wrong decisions", minor=[1]
    ), (
        f"{basis.capitalize()}: {_WRONG_PAIRS} after {study.impressions:,} impressions, ± its "
        f"standard error. Traffic saved: to reach A/B's {basis}, with a 95% CI. Decides after: "
        "the impressions until half of the pairs are decided."
    )


def decisions(study: Study) -> Captioned:
    judge = "the true values"
    if study.basis == "forecast_error":
        judge = "the fitted users' values"
    elif isinstance(study, Replay):
        judge = "the held-out half, which can be wrong too"
    return by_method(study, "decides after", "days", "decided", "decided wrongly"), (
        f"Sequential testing: the impressions until half of the pairs are decided by sequential "
        f"confidence intervals, and the share of pairs decided after {study.impressions:,}. A "
        f"decision is wrong if it goes against {judge}."
    )


def traffic(study: Study) -> Captioned:
    grid = by_method(study, "impressions", "traffic saved", "beats", minor=[3])
    if study.basis == "variance":
        goal = f"to be as precise as A/B is after {study.impressions:,}"
        rule = "variance is lower"
    else:
        basis = study.title_of(study.basis)
        goal = f"until the {basis} is {study.target_error:.3f}"
        rule = f"final {basis} is lower in a paired test (Holm-corrected p < {LEVEL})"
    beats = f" A method beats another if its {rule}." if "beats" in grid.header else ""
    return grid, f"Impressions {goal}, and the saving with its 95% CI.{beats}"


def _tests(tests: Sequence[PairedTest], of: str) -> Grid:
    rows = [
        [
            test.method,
            test.other,
            with_error(test.difference, test.difference_se, ".1%" if of == "RMSE" else ".3f"),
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
        named.append((study.replay_mean_comparisons, f"{BINARY_ERROR} over the run"))
        named.append((study.replay_comparisons, f"{BINARY_ERROR} at the end"))
    if study.basis != "error" or not any(tests for tests, _ in named):
        named.append((study.comparisons, study.title_of(study.basis)))
    return [_tests(tests, of) for tests, of in named if tests]


def main(study: Study) -> list[Captioned]:
    """The tables that are exported."""
    if study.basis == "miss" and isinstance(study, Replay):
        return [_of_replay(study), rmse(study)]
    return [errors(study), traffic(study)]


def how_caption(how: Sequence[str]) -> str:
    """What stands above the lines of `answer.how`."""
    if len(how) > 2:
        return "Serve the first day, read it out each night, and serve the next day's schedule:"
    return "Serve the test, import its log, and read it out:"
