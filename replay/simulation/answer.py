"""The answer of `forecast` and `simulate`: which method picks a leader, or is sure, soonest."""

from dataclasses import replace

import numpy as np

from replay.evaluation.scores.pooled import Scores
from replay.evaluation.scores.summarise import Goals, Kind, StudyContext, study_of
from replay.levels import LEAST_COVERAGE, LEVEL
from replay.notices import in_words
from replay.results.study import (
    AMPLE_CLICKS,
    BASELINE,
    Advice,
    FitQuality,
    Simulation,
    Study,
    beaten_by,
)
from replay.stats.curves import LEAST_REPEATS, over_run

#: A method is not advised for stopping early if it decides more than this share of pairs wrongly.
MOST_WRONG = 0.025


def _finals(scores: Scores, score: str) -> dict[str, float]:
    means = scores.curves[score].estimate().mean.reshape(len(scores.settings.names), -1)
    return dict(zip(scores.settings.names, means[:, -1].tolist(), strict=True))


def method_to_decide(scores: Scores) -> str | None:
    """The method with the most pairs rightly decided over the run, if it clearly beats A/B."""
    if BASELINE not in scores.settings.names:
        return None
    wrong, coverage = _finals(scores, "decided_wrongly"), _finals(scores, "coverage")
    # Credit has no coverage, and a method without intervals has neither figure.
    sound = [
        m
        for m in scores.settings.names
        if wrong[m] <= MOST_WRONG and not coverage[m] < LEAST_COVERAGE
    ]
    rivals = [method for method in sound if method != BASELINE]
    if not rivals:
        return None
    spans = over_run(scores.settings.checkpoints)
    of_method = dict(
        zip(scores.settings.names, np.kron(np.eye(len(scores.settings.names)), spans), strict=True)
    )
    weights = np.array([of_method[method] - of_method[BASELINE] for method in rivals])
    gains = scores.curves["decided"].estimate(weights)
    gain = gains.mean - scores.curves["decided_wrongly"].estimate(weights).mean
    is_clear = gain > gains.reach(2 * LEVEL / (len(scores.settings.names) - 1))
    return rivals[int(np.argmax(np.where(is_clear, gain, 0)))] if is_clear.any() else None


def _saving(study: Study, method: str) -> str:
    found, baseline = study.methods[method], study.methods[BASELINE]
    reach = (
        f"{method} brings the {study.title_of(study.basis)} down to {study.target_error:.3f} in "
        f"{found.impressions_needed:,} impressions"
    )
    if found.saving is None:
        return f"{reach}. A/B has not reached it after {baseline.checkpoints[-1]:,}."
    high = "100%" if found.saving_high is None else f"{found.saving_high:.0%}"
    return (
        f"{reach}, where A/B needs {baseline.impressions_needed:,}. That is "
        f"{found.saving:.0%} less traffic (95% CI {found.saving_low:.0%} to {high})."
    )


def _nearest_saver(study: Study) -> str:
    savings = {method: found.saving or 0 for method, found in study.methods.items()}
    best = max(savings, key=savings.__getitem__)
    more = "More --repeats" + (" or more of the log" if study.fit else "")
    if savings[best] < 0.01:
        return "None even seems to need less."
    chance = "chance, given how many methods were tried" if len(savings) > 2 else "chance"
    return (
        f"{best} seems to need {savings[best]:.0%} less traffic than A/B, but that could be "
        f"{chance}. {more} would tell."
    )


def _against_baseline(study: Study) -> tuple[str | None, list[str]]:
    methods, worse = study.methods, beaten_by(study.comparisons, BASELINE)
    error = study.title_of(study.basis)
    savers = [m for m in methods if methods[m].saves and methods[m].impressions_needed]
    savers = sorted(set(savers) - set(worse), key=lambda m: (methods[m].impressions_needed or 0, m))
    sentences = [_saving(study, savers[0])] if savers else []
    if close := [m for m in savers[1:] if m not in beaten_by(study.comparisons, savers[0])]:
        sentences.append(
            f"{in_words(close)} also {'save' if close[1:] else 'saves'} traffic, and this run does "
            f"not show that {savers[0]} ends with a lower {error}."
        )
    if not savers:
        sentences.append(_nearest_saver(study))
        if alike := [m for m in methods if m not in (BASELINE, *worse, *_beating(study))]:
            sentences.append(f"This run cannot tell {in_words(alike)} from A/B by final {error}.")
        if better := _beating(study):
            sentences.append(f"The final {error} is lower than A/B's for {in_words(better)}.")
    if worse:
        sentences.append(f"The final {error} is higher than A/B's for {in_words(worse)}.")
    if savers:
        return savers[0], sentences
    return BASELINE if len(worse) == len(methods) - 1 else None, sentences


def _beating(study: Study) -> list[str]:
    return [method for method in study.methods if BASELINE in beaten_by(study.comparisons, method)]


def _without_baseline(study: Study) -> tuple[str | None, list[str]]:
    best = study.comparisons[0].method
    alike = [m for m in study.methods if m not in (best, *beaten_by(study.comparisons, best))]
    finding = f"{best} ends with the lowest {study.title_of(study.basis)}"
    finding += f", but this run cannot tell it from {in_words(alike)}." if alike else "."
    return None if alike else best, [finding, "Add ab to --methods to see what each saves."]


def _biases(study: Study, fit: FitQuality) -> list[str]:
    """From the interval of each method's own bias. A/B has none, whatever the users do."""
    sized = {m: one for m, one in study.methods.items() if one.bias is not None and m != BASELINE}
    if fit.click_misfit.unseen is None or fit.value_misfit.unseen is None:
        return ["Rankings repeat too seldom in this log for it to rule out any bias."]
    clear = [
        f"{method} by {one.bias:.1%} ({one.bias_low:.1%} to {one.bias_high:.1%})"
        for method, one in sized.items()
        if one.bias_low
    ]
    unclear = [f"{one.bias_high:.1%} for {m}" for m, one in sized.items() if not one.bias_low]
    sentences = []
    if clear:
        sentences.append(
            f"As a share of a ranking's value, differences are biased: {in_words(clear)}."
        )
    if unclear:
        sentences.append(f"The log cannot rule out a bias of up to {in_words(unclear)}.")
    return sentences


def obstacle(study: Study) -> tuple[str, str] | None:
    """A headline and a reason, if no method can be named whatever the figures say."""
    if len(study.methods) == 1:
        return "One method ran, so there is nothing to compare.", "Add --methods."
    subject = "This run" if isinstance(study, Simulation) else "The forecast"
    if study.settings["repeats"] < LEAST_REPEATS:
        remedy = f"Raise --repeats to {LEAST_REPEATS} or more."
        return f"{subject} is too short to tell the methods apart.", remedy
    if isinstance(study, Simulation):
        return None
    headline = "On this log, a forecast cannot tell the methods apart."
    if not study.fit or not study.has_ample_fit:
        return headline, f"It has too few clicks: an answer needs {AMPLE_CLICKS:,} within --depth."
    if not study.fit.separable:
        return headline, "Its order hardly varies, so position and item cannot be told apart."
    return None


def _sure_sooner(study: Study, method: str) -> str:
    found, baseline = study.methods[method], study.methods[BASELINE]
    own, plain = found.impressions_to_decide, baseline.impressions_to_decide
    length = f"{study.impressions:,}"
    if own:
        needs = f"needs {plain:,}" if plain else f"has not after {length}"
        return f"{method} decides half of the pairs in {own:,} impressions, where A/B {needs}."
    return (
        f"After {length} impressions {method} has decided {found.final('decided')[0]:.0%} of the "
        f"pairs, and A/B {baseline.final('decided')[0]:.0%}."
    )


def _headline(study: Study, to_pick: str | None, to_decide: str | None) -> str:
    where = "Live, by the forecast" if study.fit else "In this simulation"
    if BASELINE not in study.methods:
        return (
            f"{where}, use {to_pick}."
            if to_pick
            else "This run cannot tell the best methods apart."
        )
    if to_pick == (to_decide or BASELINE):
        return f"{where}, use {'a plain A/B test' if to_pick == BASELINE else to_pick}."
    picks = f"{to_pick} to pick a leader at a fixed time"
    decides = f"{to_decide} to reach significance soonest"
    if to_pick and to_decide:
        return f"{where}, use {picks}, and {decides}."
    if to_pick:
        return f"{where}, use {picks}. No method reaches significance sooner than A/B."
    if to_decide:
        return f"{where}, use {decides}. No method picks a leader significantly sooner than A/B."
    return f"{where}, no method saves significantly over A/B."


def advice(study: Study, to_decide: str | None = None) -> Advice:
    """`to_decide` is from `method_to_decide`."""
    if why_not := obstacle(study):
        return Advice(headline=why_not[0], reasons=[why_not[1]])
    judge = _against_baseline if BASELINE in study.methods else _without_baseline
    method, reasons = judge(study)
    if to_decide:
        reasons.insert(1, _sure_sooner(study, to_decide))
    if study.fit:
        reasons += _biases(study, study.fit)
    headline = _headline(study, method, to_decide)
    return Advice(headline=headline, reasons=reasons, method=method, method_to_decide=to_decide)


def advised(kind: type[Kind], about: StudyContext, scores: Scores, goals: Goals) -> Kind:
    """The result of a forecast or a simulation, with its answer."""
    study = study_of(kind, about, scores, goals)
    return replace(study, answer=advice(study, method_to_decide(scores)))
