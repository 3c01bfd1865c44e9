"""The answer of `run`: what the replay found, and then what to expect live."""

import math
from typing import NamedTuple

from replay.levels import LEVEL, Z_95
from replay.notices import in_words
from replay.results.study import BASELINE, Advice, Replay, ReplayTest
from replay.stats.curves import LEAST_REPEATS
from replay.study.advice.answer import ALONE, advice
from replay.study.advice.deciding import LEAST_COVERAGE

#: Above this noise floor, the halves agree so seldom that no difference is put down to a method.
HOPELESS_FLOOR = 0.4
#: With one query, no standard error covers the chance in the log, so its truth must be this sure.
FLOOR_OF_ONE_QUERY = 0.05


class _Standing(NamedTuple):
    """The methods whose held-out error is significantly below and above one method's."""

    lower: list[str]
    higher: list[str]

    @classmethod
    def of(cls, tests: list[ReplayTest], reference: str) -> "_Standing":
        lower = [test.method for test in tests if test.other == reference]
        higher = [test.other for test in tests if test.method == reference]
        return cls(lower, higher)

    def in_words(self) -> str:
        sides = {"lower": self.lower, "higher": self.higher}
        found = [f"{side} for {in_words(methods)}" for side, methods in sides.items() if methods]
        return ", and ".join(found)


def _is_at_floor(study: Replay, method: str) -> bool:
    error, standard_error = study.methods[method].final("error")
    reach = Z_95 * math.hypot(standard_error or 0.0, study.noise_floor_se or 0.0)
    return (error or 0.0) <= (study.noise_floor or 0.0) + reach


def _significant(tests: list[ReplayTest]) -> list[ReplayTest]:
    return [test for test in tests if test.is_significant]


def _about_the_rest(study: Replay, reference: str, title: str, rest: list[str]) -> list[str]:
    """What can be said of the methods that the tests do not tell from the reference at the end."""
    tests = [
        test
        for test in study.replay_comparisons
        if test.p_holm_same_queries < LEVEL and not test.is_significant
    ]
    here, sentences = _Standing.of(tests, reference), []
    if found := here.in_words():
        sentences.append(
            f"On these {study.queries:,} queries the held-out error ends {found}, but they "
            "vary too much to say that of others."
        )
    floored = [m for m in rest if m not in here.lower + here.higher and _is_at_floor(study, m)]
    if floored and _is_at_floor(study, reference):
        sentences.append(
            f"{in_words([title, *floored])} end at the noise floor of {study.noise_floor:.3f}, so "
            "only a larger log could tell their final errors apart."
        )
    return sentences


def _obstacle(study: Replay) -> Advice | None:
    if study.settings["repeats"] < LEAST_REPEATS:
        remedy = f"Raise --repeats to {LEAST_REPEATS} or more."
        return Advice(
            headline="The replay is too short to tell the methods apart.", reasons=[remedy]
        )
    if (study.noise_floor or 0.0) > HOPELESS_FLOOR:
        reason = (
            f"Its noise floor is {study.noise_floor:.3f}: the two halves of the log agree hardly "
            "more often than guesses would."
        )
        return Advice(headline="The replay cannot tell the methods apart.", reasons=[reason])
    if study.queries == 1 and (study.noise_floor or 0.0) > FLOOR_OF_ONE_QUERY:
        reason = (
            f"It has one query and a noise floor of {study.noise_floor:.3f}, so a method may lead "
            "by this log's chance alone."
        )
        return Advice(headline="The replay cannot tell the methods apart.", reasons=[reason])
    return None


def _finding(study: Replay) -> Advice:
    """Each method against A/B or, without that, against the one with the lowest mean error."""
    by_mean = sorted(study.methods, key=lambda method: study.methods[method].mean_error or 0.0)
    reference = BASELINE if BASELINE in study.methods else by_mean[0]
    title = "A/B" if reference == BASELINE else reference
    others = [method for method in by_mean if method != reference]
    over_run = _Standing.of(_significant(study.replay_mean_comparisons), reference)
    at_end = _Standing.of(_significant(study.replay_comparisons), reference)
    lower, higher = {*over_run.lower, *at_end.lower}, {*over_run.higher, *at_end.higher}
    better = [method for method in others if method in lower - higher]
    worse = [method for method in others if method in higher - lower]

    named = None
    if better:
        named, has = better[0], "have" if better[1:] else "has"
        headline = f"In the replay, {in_words(better)} {has} a lower held-out error than {title}."
    elif worse == others:
        named, headline = reference, f"In the replay, {title} has the lowest held-out error."
    elif higher:
        headline = f"In the replay, no method has a clearly lower held-out error than {title}."
    else:
        headline = f"The replay cannot tell the other methods from {title}."

    reasons = []
    for when, standing in (("Averaged over the run", over_run), ("At the end", at_end)):
        if found := standing.in_words():
            reasons.append(f"{when}, the held-out error is {found}.")
    untold = [method for method in others if method not in (*at_end.lower, *at_end.higher)]
    reasons += _about_the_rest(study, reference, title, untold)
    if study.queries == 1:
        reasons.append("This rests on one query, and may not hold for others.")
    return Advice(headline=headline, reasons=reasons, method=named)


def _low_coverage(study: Replay) -> list[str]:
    low = []
    for method, found in study.methods.items():
        coverage, error = found.final("coverage")
        if coverage is not None and coverage + Z_95 * (error or math.inf) < LEAST_COVERAGE:
            low.append(f"{coverage:.0%} for {method}")
    return [f"Too few 95% intervals held in the replay: {in_words(low)}."] if low else []


def replay_answer(study: Replay, to_decide: str | None) -> Advice:
    """`answer.method` is the forecast's choice or, where none was asked for, the replay's."""
    if len(study.methods) == 1:
        return Advice(headline=ALONE[0], reasons=[ALONE[1], *_low_coverage(study)])
    answer = _obstacle(study) or _finding(study)
    answer.headline = answer.headline.replace("replay", f"replay of {study.metric}", 1)
    answer.reasons += _low_coverage(study)
    if study.forecast_repeats:
        live = advice(study, to_decide)
        answer.reasons += [live.headline, *live.reasons]
        answer.method, answer.method_to_decide = live.method, live.method_to_decide
    return answer
