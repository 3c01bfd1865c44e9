"""The answer of `run`: which method needs the least traffic, or how much more log would tell."""

from collections.abc import Mapping

from replay.levels import Z_95
from replay.notices import in_words
from replay.results.study import BASELINE, Advice, MethodFigures, Replay
from replay.stats.miss import LEAST_SPLITS, RUNS_OF_A_SPLIT
from replay.study.advice.answer import LEAST_COVERAGE
from replay.study.scores.savings import Savings

_CANNOT_TELL = "the replay cannot tell which method needs the least traffic"


def _obstacle(study: Replay, savings: Savings | None) -> str | None:
    least = LEAST_SPLITS * RUNS_OF_A_SPLIT
    if study.settings["repeats"] < least:
        return f"it is too short. Raise --repeats to {least} or more"
    if savings is None:
        return "the input rankings brought no value. Import more of the log"
    if BASELINE not in study.methods:
        return "there is no A/B test to measure against. Add ab to --methods"
    if not savings.rivals:
        return "no method but ab estimates values. Add one to --methods, such as dirv"
    return None


def _faults(methods: Mapping[str, MethodFigures], savings: Savings) -> list[str]:
    biased, overconfident = [], []
    for method in savings.rivals:
        found = methods[method]
        coverage, error = found.final("coverage")
        if found.bias_low:
            biased.append(f"{method} by {found.bias:.1%}")
        elif coverage is not None and coverage + Z_95 * (error or 0.0) < LEAST_COVERAGE:
            overconfident.append(f"{coverage:.0%} for {method}")
    findings = {"Surely biased": biased, "Too few 95% intervals would hold": overconfident}
    return [f"{what}: {in_words(named)}." for what, named in findings.items() if named]


def finding(methods: Mapping[str, MethodFigures], savings: Savings) -> Advice:
    reasons = _faults(methods, savings)
    unbiased = [method for method in savings.rivals if not methods[method].bias_low]
    if savers := [method for method in unbiased if methods[method].saves]:
        best = max(savers, key=lambda method: methods[method].saving or 0.0)
        found = methods[best]
        headline = (
            f"{best} needs {found.saving:.0%} less traffic than A/B (95% interval "
            f"{found.saving_low:.0%} to {found.saving_high:.0%}), and shows no bias above "
            f"{found.bias_high:.1%}"
        )
        return Advice(headline=headline, reasons=reasons, method=best)
    if all(savings.saving(method, savings.strict).high < 0 for method in savings.rivals):
        headline = "A/B needs less traffic than any other method"
        return Advice(headline=headline, reasons=reasons, method=BASELINE)
    hopeful = [method for method in unbiased if (methods[method].noise_saving or 0.0) >= 0.01]
    if not hopeful:
        headline = f"{_CANNOT_TELL}: none seems to save any over A/B without a bias"
        return Advice(headline=headline, reasons=reasons)
    best = max(hopeful, key=lambda method: methods[method].noise_saving or 0.0)
    found, more = methods[best], float(f"{savings.more_log(best):.2g}")
    is_quieter = savings.saving(best, savings.strict, of_noise=True).low > 0
    headline = (
        f"{_CANNOT_TELL}. The best would need {found.noise_saving:.0%} less than A/B if it has no "
        f"bias, but a bias of up to {found.bias_high:.1%} cannot be ruled out. About {more:,.0f} "
        f"times as much log would tell{'' if is_quieter else ', with more --repeats'}"
    )
    return Advice(headline=headline, reasons=reasons, more_log=more)


def replay_answer(study: Replay, savings: Savings | None, fault: str | None) -> Advice:
    """`fault` says why the log can name no method, if it cannot."""
    if why := _obstacle(study, savings) or fault:
        answer = Advice(headline=f"{_CANNOT_TELL}, since {why}", reasons=[])
    else:
        assert savings is not None
        answer = finding(study.methods, savings)
    answer.headline = f"For {study.metric} at depth {study.settings['depth']}, {answer.headline}."
    return answer
