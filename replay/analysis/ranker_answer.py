"""The answer of an A/B log in plain words: which ranker, and which method."""

from typing import Any

import numpy as np

from replay.analysis.rankers import Judged
from replay.results.answer import in_words
from replay.results.record import Summary
from replay.results.statistics import BASELINE, LEVEL

#: With fewer clicks, or fewer units of a ranker, intervals are too rough to name anything.
LEAST_CLICKS, LEAST_UNITS = 100, 30
_ASSUMES = {
    "overlap": "what happens at a position depends on nothing below it, nor on the order above",
    "ips": "examination depends on the position alone",
}


def _lead(judged: Judged, method: str, metric: str) -> tuple[str | None, str]:
    """The best ranker if it is ahead of all others, and its lead over the next."""
    found, order = judged.differences(method), np.argsort(-judged.values[method], stable=True)
    best, second = order[:2].tolist()
    with_best = [n for n, pair in enumerate(judged.pairs) if best in pair]
    sure = (np.abs(found.mean) > found.reach(LEVEL / len(judged.pairs)))[with_best].all()
    pair = judged.pairs.index((min(best, second), max(best, second)))
    lead, reach = abs(found.mean[pair]), found.reach(LEVEL)[pair]
    base = judged.values[BASELINE][second]
    sentence = (
        f"{judged.names[best]} leads {judged.names[second]} by {lead:.3g} in {metric} for each "
        f"impression" + (f", or {lead / base:.1%}" if base > 0 else "")
    )
    interval = f" (95% interval {lead - reach:.3g} to {lead + reach:.3g})."
    return judged.names[best] if sure else None, sentence + interval


def _advice(summary: Summary, method: str) -> list[str]:
    found = summary["methods"][method]
    return [
        f"{method} gets A/B's precision from {found['saving']:.0%} less traffic (95% interval "
        f"{found['saving_low']:.0%} to {found['saving_high']:.0%}), and agrees with A/B.",
        f"It assumes that {_ASSUMES[method]}. This log could not have shown a bias below about "
        f"{found['unseen_bias']:.3g}.",
    ]


def answer(summary: Summary, judged: Judged, clicks: int) -> dict[str, Any]:
    methods, metric = summary["methods"], summary["settings"]["metric"]
    if clicks < LEAST_CLICKS or min(r["units"] for r in summary["rankers"].values()) < LEAST_UNITS:
        need = f"An answer needs {LEAST_CLICKS} clicks, and {LEAST_UNITS} users of each ranker."
        headline = "This log is too small to tell the rankers apart."
        return {"method": None, "ranker": None, "headline": headline, "reasons": [need]}
    trusted = [m for m, found in methods.items() if found["saves"] and not found["disagrees"]]
    method = max(trusted, key=lambda m: methods[m]["saving"], default=BASELINE)
    ranker, lead = _lead(judged, BASELINE, metric)
    best = "best" if len(judged.names) > 2 else "better"
    headline = f"{ranker} is the {best} ranker." if ranker else f"No ranker is clearly {best}."
    reasons = [f"By A/B, {lead}"]
    if method != BASELINE:
        favoured, lead = _lead(judged, method, metric)
        reasons += [f"By {method}, {lead}", *_advice(summary, method)]
        if favoured and not ranker:
            ranker = favoured
            headline = f"{ranker} is the {best} ranker by {method}; A/B alone cannot tell."
    elif len(methods) > 1:
        reasons.append("No other method both saves traffic and agrees with A/B.")
    if refuted := [m for m, found in methods.items() if found["disagrees"]]:
        reasons.append(
            f"Do not use {in_words(refuted)}: the estimate is off by more than chance. Your users "
            "probably break the assumption, though a right method fails this check 1 time in 20."
        )
    return {
        "method": method,
        "ranker": ranker,
        "headline": f"{headline} Use {method}.",
        "reasons": reasons,
    }
