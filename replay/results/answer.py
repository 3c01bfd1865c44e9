"""The answer in plain words."""

import math
from typing import Any

from replay.analysis.wording import rounded
from replay.notices import in_words
from replay.results.record import Summary
from replay.results.statistics import BASELINE, LEAST_REPEATS, LEVEL

#: With fewer clicks, fitted users are mostly their prior, and no method is named.
AMPLE_CLICKS = 1_000
#: A smaller saving of traffic is not worth leaving A/B for.
CLEAR_SAVING = 0.2


def beaten_by(summary: Summary, method: str) -> list[str]:
    """The methods whose final error is significantly above this one's."""
    pairs = summary["comparisons"]
    return [pair["other"] for pair in pairs if pair["method"] == method and pair["p_holm"] < LEVEL]


def _saving(summary: Summary, method: str) -> str:
    found, baseline = summary["methods"][method], summary["methods"][BASELINE]
    reach = (
        f"{method} reaches an error of {summary['target_error']:.3f} in "
        f"{found['impressions_needed']:,} impressions"
    )
    if found["saving"] is None:
        return f"{reach}. A/B has not reached it after {baseline['checkpoints'][-1]:,}."
    high = "100%" if found["saving_high"] is None else f"{found['saving_high']:.0%}"
    return (
        f"{reach}, where A/B needs {baseline['impressions_needed']:,}. That is "
        f"{found['saving']:.0%} less traffic (95% interval {found['saving_low']:.0%} to {high})."
    )


def _nearest_saver(summary: Summary) -> str:
    savings = {method: found["saving"] or 0 for method, found in summary["methods"].items()}
    best = max(savings, key=savings.__getitem__)
    more = "More --repeats or more of the log" if summary["fit"] else "More --repeats"
    if savings[best] < 0.01:
        return "None even seems to need less."
    chance = "chance, given how many methods were tried" if len(savings) > 2 else "chance"
    return (
        f"{best} seems to need {savings[best]:.0%} less traffic than A/B, but that could be "
        f"{chance}. {more} would tell."
    )


def _against_baseline(summary: Summary) -> tuple[str | None, list[str]]:
    methods, worse = summary["methods"], beaten_by(summary, BASELINE)
    savers = [m for m in methods if methods[m]["saves"] and methods[m]["impressions_needed"]]
    savers = sorted(set(savers) - set(worse), key=lambda m: (methods[m]["impressions_needed"], m))
    sentences = [_saving(summary, savers[0])] if savers else []
    if close := [m for m in savers[1:] if m not in beaten_by(summary, savers[0])]:
        sentences.append(
            f"{in_words(close)} also {'save' if close[1:] else 'saves'} traffic, and this run does "
            f"not show that {savers[0]} ends with a lower error."
        )
    if not savers:
        sentences.append(_nearest_saver(summary))
        if alike := [m for m in methods if m not in (BASELINE, *worse, *_beating(summary))]:
            sentences.append(f"This run cannot tell {in_words(alike)} from A/B by final error.")
        if better := _beating(summary):
            sentences.append(f"The final error is lower than A/B's for {in_words(better)}.")
    if worse:
        sentences.append(f"The final error is higher than A/B's for {in_words(worse)}.")
    if savers:
        return savers[0], sentences
    return BASELINE if len(worse) == len(methods) - 1 else None, sentences


def _beating(summary: Summary) -> list[str]:
    return [method for method in summary["methods"] if BASELINE in beaten_by(summary, method)]


def _without_baseline(summary: Summary) -> tuple[str | None, list[str]]:
    best = summary["comparisons"][0]["method"]
    alike = [m for m in summary["methods"] if m not in (best, *beaten_by(summary, best))]
    finding = f"{best} ends with the lowest error"
    finding += f", but this run cannot tell it from {in_words(alike)}." if alike else "."
    return None if alike else best, [finding, "Add ab to --methods to see what each saves."]


def _biases(summary: Summary) -> list[str]:
    """What the forecast found of bias, and what the log could not have shown."""
    sized = {m: found for m, found in summary["methods"].items() if found["bias"] is not None}
    clear = [f"{m} by {found['bias']:.1%}" for m, found in sized.items() if found["bias_low"] > 0]
    sentences = [f"Differences are biased, as a share of a ranking's value: {in_words(clear)}."]
    if not clear:
        sentences = ["No method shows a clear bias."] if sized else []
    unseen = [summary["fit"][f"{kind}_misfit"]["unseen"] for kind in ("click", "value")]
    if None in unseen:
        return [*sentences, "Rankings repeat too seldom in this log for it to show any bias."]
    # Two rankings' misfits are independent, so that of their difference is larger by √2.
    hidden = math.hypot(*unseen, *unseen)
    return [*sentences, f"This log could not have shown a bias below about {hidden:.1%}."]


def _by_traffic_needed(summary: Summary) -> dict[str, Any]:
    """For a forecast by ranker. There, the error of one pair mostly repeats the log's own noise."""
    methods, lift = summary["methods"], summary["settings"]["lift"]
    needs = {
        m: found["impressions"] for m, found in summary["needed"].items() if found["impressions"]
    }
    biased = [m for m in methods if (methods[m]["bias_low"] or 0) > lift / 2]
    sound = [m for m in methods if m in needs and m not in (*biased, *summary["refuted"])]
    reasons = [message for method, message in summary["refuted"].items() if method in methods]
    if biased:
        reasons.append(f"The bias of {in_words(biased)} is too large for a lift of that size.")
    if "decomposed" in needs and "decomposed" not in methods:
        reasons.append(f"replay compare needs {rounded(needs['decomposed'])} with decomposed.")
    if not sound:
        headline = "None of these methods can be trusted to measure a lift on this log."
        return {"method": None, "headline": headline, "reasons": reasons}
    best = min(sound, key=needs.__getitem__)
    if BASELINE in sound and needs[best] > (1 - CLEAR_SAVING) * needs[BASELINE]:
        best = BASELINE
    sentence = f"To find a {lift * 100:g}% lift, {best} needs {rounded(needs[best])} impressions"
    if best != BASELINE and BASELINE in needs:
        sentence += f", where A/B needs {rounded(needs[BASELINE])}"
    headline = f"On this log, use the method {best}."
    return {"method": best, "headline": headline, "reasons": [f"{sentence}.", *reasons]}


def _obstacle(summary: Summary) -> tuple[str, str] | None:
    """A headline and a reason, if no method can be named whatever the figures say."""
    settings, fit = summary["settings"], summary["fit"]
    if len(summary["methods"]) == 1:
        return "One method ran, so there is nothing to compare.", "Add --methods."
    if settings.get("forecast_repeats", settings["repeats"]) < LEAST_REPEATS:
        remedy = f"Raise --repeats to {LEAST_REPEATS} or more."
        return "This run is too short to tell the methods apart.", remedy
    if settings["command"] == "simulate":
        return None
    headline = "This log cannot tell the methods apart."
    if not fit or fit["clicks"] < AMPLE_CLICKS:
        return headline, f"It has too few clicks: an answer needs {AMPLE_CLICKS:,} within --depth."
    if not fit["separable"]:
        return headline, "Its order hardly varies, so position and item cannot be told apart."
    return None


def _sure_sooner(summary: Summary, method: str) -> str:
    found, baseline = summary["methods"][method], summary["methods"][BASELINE]
    own, plain = found["impressions_to_decide"], baseline["impressions_to_decide"]
    length = f"{summary['settings']['impressions']:,}"
    if own:
        needs = f"needs {plain:,}" if plain else f"has not after {length}"
        return f"{method} decides half of the pairs in {own:,} impressions, where A/B {needs}."
    return (
        f"After {length} impressions {method} has decided {found['decided'][-1]:.0%} of the pairs, "
        f"and A/B {baseline['decided'][-1]:.0%}."
    )


def _headline(summary: Summary, to_pick: str | None, to_decide: str | None) -> str:
    where = "On this log" if summary["fit"] else "In this simulation"
    if BASELINE not in summary["methods"]:
        return (
            f"{where}, use {to_pick}."
            if to_pick
            else "This run cannot tell the best methods apart."
        )
    if to_pick == (to_decide or BASELINE):
        return f"{where}, use {'a plain A/B test' if to_pick == BASELINE else to_pick}."
    picks, decides = (
        f"{to_pick} to pick a leader at a fixed time",
        f"{to_decide} to be sure soonest",
    )
    if to_pick and to_decide:
        return f"{where}, use {picks}, and {decides}."
    if to_pick:
        return f"{where}, use {picks}. No method is safely sure sooner than A/B."
    if to_decide:
        return f"{where}, use {decides}. No method clearly picks a leader sooner than A/B."
    return f"{where}, no method clearly saves traffic over A/B."


def answer(summary: Summary, to_decide: str | None = None) -> dict[str, Any]:
    """The method that best picks the leader and the one that is sure soonest, each or None; a
    headline; and the reasons."""
    if obstacle := _obstacle(summary):
        nothing = {"method": None, "method_to_decide": None}
        return nothing | {"headline": obstacle[0], "reasons": [obstacle[1]]}
    if "needed" in summary:
        found = _by_traffic_needed(summary)
        return found | {
            "method_to_decide": None if found["method"] == BASELINE else found["method"]
        }
    judge = _against_baseline if BASELINE in summary["methods"] else _without_baseline
    method, reasons = judge(summary)
    if to_decide:
        reasons.insert(1, _sure_sooner(summary, to_decide))
    reasons += _biases(summary) if summary["fit"] else []
    headline = _headline(summary, method, to_decide)
    return {
        "method": method,
        "method_to_decide": to_decide,
        "headline": headline,
        "reasons": reasons,
    }
