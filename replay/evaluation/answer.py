"""The answer of `run`: which method needs the least traffic, or what would help to tell."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from replay.engine.run_settings import RunSettings
from replay.evaluation.open_store import OpenStore
from replay.evaluation.savings import Savings
from replay.evaluation.selection.queries import Selection
from replay.evaluation.serving import LiveTest
from replay.evaluation.size import AnswerSize
from replay.levels import LEAST_COVERAGE
from replay.methods.base import Recipe
from replay.methods.catalogue import BUILT_IN
from replay.notices import counted, in_words
from replay.results.study import BASELINE, Advice, MethodFigures, known
from replay.results.wording import saving_in_words
from replay.stats.squared_errors import LEAST_SPLITS, RUNS_OF_A_SPLIT
from replay.store.order import Order

CANNOT_TELL = "The replay cannot tell which method needs the least traffic"
#: A method that seems to save less than this share of the traffic is not worth more log.
LEAST_SAVING = 0.01
#: More repeats are offered as the remedy if this many times as many would show a saving.
MORE_REPEATS = 4


@dataclass(frozen=True)
class Findings:
    """What an answer is made from."""

    settings: RunSettings
    test: LiveTest
    methods: Mapping[str, MethodFigures]
    #: None where the values do not vary.
    size: AnswerSize | None
    savings: Savings | None
    #: Why the log can name no method, whatever the figures say. It completes "since".
    fault: str | None
    #: A larger --rankings that the log allows, or 0.
    more_rankings: int

    def obstacle(self, method: str) -> str | None:
        return self.test.obstacle(self.settings.methods[self.settings.names.index(method)])

    def intervals_hold(self, method: str) -> bool:
        high = self.methods[method].coverage_high
        return high is None or high >= LEAST_COVERAGE


def _percent(lift: float) -> str:
    return f"{float(f'{100 * lift:.3g}' if lift >= 0.995 else f'{100 * lift:.2g}'):,g}%"


def _less_traffic(saved: float | None, low: float | None, high: float | None) -> str:
    ends = f"{saving_in_words(low)} to {saving_in_words(high)}"
    return f"{saving_in_words(saved)} less traffic (95% CI {ends})"


def _why_no_answer(found: Findings) -> str | None:
    if found.size is None:
        return "the input rankings brought no value, or always the same. Import more of the log"
    if found.settings.repeats < (least := LEAST_SPLITS * RUNS_OF_A_SPLIT):
        return f"it is too short. Raise --repeats to {least} or more"
    if found.savings is None or not found.savings.rivals:
        return "no method but ab estimates values. Add one to --methods, such as learned"
    return found.fault


def why_no_saving(found: Findings, method: Recipe) -> str | None:
    """The reason why a method has no saving, worded to follow "since", or None if it has one."""
    if method.name == BASELINE or found.methods[method.name].noise_saving is not None:
        return None
    if not method.measures_value:
        remedy = ", unless its class sets measures_value = True" * bool(method.user_code)
        return f"it estimates credit and not value{remedy}"
    if found.size is None:
        return "the values do not vary"
    if found.settings.repeats < (least := LEAST_SPLITS * RUNS_OF_A_SPLIT):
        return f"that takes {least} repeats"
    return "its noise alone stays above A/B's error"


def _faults(found: Findings, rivals: list[str]) -> list[str]:
    methods = found.methods
    biased = [f"{m} by {methods[m].bias:.1%}" for m in rivals if methods[m].bias_low]
    overconfident = [m for m in rivals if not found.intervals_hold(m)]
    sentences = [f"Significantly biased: {in_words(biased)}."] if biased else []
    if overconfident:
        sentences.append(f"The CIs of {in_words(overconfident)} are too narrow.")
    return [" ".join(sentences)] if sentences else []


def _remedy(found: Findings, savings: Savings, method: str) -> tuple[str, float | None]:
    """What would help to tell, and how many times as much log if that is it."""
    if savings.with_repeats(MORE_REPEATS).saves(method):
        return (
            f"More repeats should tell: try --repeats {MORE_REPEATS * found.settings.repeats}.",
            None,
        )
    if found.more_rankings:
        return _more_rankings(found), None
    if math.isinf(times := savings.more_log(method)):
        return "More --repeats and more of the log may tell.", None
    times = float(f"{max(times, 2):.2g}")
    return f"About {times:,g} times as much log would tell, if it has no bias.", times


def _more_rankings(found: Findings) -> str:
    return (
        f"The log shows {found.more_rankings} rankings of each query about as often as these. More "
        f"input rankings may tell: try --rankings {found.more_rankings}."
    )


def _cannot_tell(found: Findings, savings: Savings, usable: list[str]) -> Advice:
    methods = found.methods
    hopeful = [
        method
        for method in usable
        if methods[method].pays_until
        or (
            (methods[method].noise_saving or 0) >= LEAST_SAVING
            and (methods[method].saving_high or 0) > 0
        )
    ]
    if not hopeful:
        headline = f"{CANNOT_TELL}: none that it can name seems to save any."
        return Advice(
            headline=headline, reasons=[_more_rankings(found)] * bool(found.more_rankings)
        )
    best = max(hopeful, key=lambda m: (methods[m].pays_until or 0, methods[m].noise_saving or 0))
    headline, reasons = f"{CANNOT_TELL} at that size. The most promising is {best}.", []
    if until := methods[best].pays_until:
        reasons.append(
            f"In a test of {until:,} impressions, in which A/B detects a difference of "
            f"{_percent(savings.baseline.lift_at(until))}, {best} needs "
            f"{_less_traffic(*map(known, savings.saving(best, size=until)))}."
        )
    if (methods[best].saving_high or 0) <= 0:
        headline = f"{CANNOT_TELL} at that size. {best} saves some in a smaller test only."
        return Advice(headline=headline, reasons=reasons)
    remedy, more_log = _remedy(found, savings, best)
    return Advice(headline=headline, reasons=[*reasons, remedy], more_log=more_log)


def _verdict(found: Findings, savings: Savings) -> Advice:
    methods, rivals = found.methods, savings.rivals
    sound = [method for method in rivals if found.intervals_hold(method)]
    usable = [method for method in sound if not found.obstacle(method)]
    savers = sorted((m for m in sound if methods[m].saves), key=lambda m: -(methods[m].saving or 0))
    if best := next((method for method in savers if method in usable), None):
        own = methods[best]
        headline = f"{best} needs {_less_traffic(own.saving, own.saving_low, own.saving_high)}."
        answer = Advice(headline=headline, reasons=[], method=best)
    elif all(savings.saving(method, savings.strict)[2] < 0 for method in rivals):
        answer = Advice(headline="Every other method needs more.", reasons=[], method=BASELINE)
    else:
        answer = _cannot_tell(found, savings, usable)
    if savers and savers[0] != best:
        saved = saving_in_words(methods[savers[0]].saving)
        answer.reasons.append(
            f"{savers[0]} would need {saved} less, but {found.obstacle(savers[0])}."
        )
    return replace(answer, reasons=answer.reasons + _faults(found, rivals))


def replay_answer(found: Findings) -> Advice:
    test, size = found.test, found.size
    if why := _why_no_answer(found):
        answer = Advice(headline=f"{CANNOT_TELL}, since {why}.", reasons=[])
    else:
        assert found.savings is not None
        answer = _verdict(found, found.savings)
    answer = replace(answer, assignment=test.assignment)
    if size is None:
        return answer
    opening = (
        f"To detect a {_percent(size.lift)} difference in {test.metric} at depth {test.depth}, A/B "
        f"needs {size.impressions:,} impressions a query."
    )
    recipes = {method.name: method for method in found.settings.methods} | {
        BASELINE: BUILT_IN[BASELINE]
    }
    return replace(
        answer,
        headline=f"{opening} {answer.headline}",
        impressions=size.impressions,
        lift=size.lift,
        how=test.lines(recipes[answer.method]) if answer.method else None,
    )


def fault_of(store: OpenStore, orders: Mapping[str, Order]) -> str | None:
    """Why the log can name no method, whatever the figures say. It completes "since"."""
    if any(order.in_runs for order in orders.values()):
        return "the rankings were not shown in a random order"
    if outcomes := store.only.outcomes(store.store):
        return f"--where selects on {in_words(outcomes)}, which a ranking can change"
    return None


def conditions(selection: Selection, orders: Mapping[str, Order], randomised: bool) -> list[str]:
    """Sentences on what the answer takes for granted, and whom it leaves out."""
    sentences = []
    if not any(order.basis for order in orders.values()):
        why = "as --randomised says" if randomised else "which a log without times cannot show"
        sentences.append(f"This assumes that the rankings were shown in a random order, {why}.")
    if (share := selection.busiest_user) > 0.5:
        sentences.append(
            f"One user id has {share:.0%} of the impressions, and counts as one user. If it stands "
            "for guests or a bot, empty it or leave it out with `import --sql`."
        )
    if left_out := selection.other_lists:
        sentences.append(
            f"It leaves out {counted(left_out, 'impression')} that logged other lists than their "
            "query's input rankings."
        )
    return sentences
