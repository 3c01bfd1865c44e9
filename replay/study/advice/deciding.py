"""Which method is sure soonest, among those that are seldom sure of the wrong thing."""

import numpy as np

from replay.levels import LEVEL
from replay.results.study import BASELINE
from replay.stats.curves import over_run
from replay.study.scores.tally import Tally

#: A method is not advised for being sure if it decides more than this share of pairs wrongly, or
#: if its 95% intervals hold the truth less often than this.
MOST_WRONG, LEAST_COVERAGE = 0.025, 0.9


def _finals(tally: Tally, score: str) -> dict[str, float]:
    means = tally.scores[score].estimate().mean.reshape(len(tally.methods), -1)
    return dict(zip(tally.methods, means[:, -1].tolist(), strict=True))


def method_to_decide(tally: Tally) -> str | None:
    """The method with the most pairs rightly decided over the run, if it clearly beats A/B."""
    if BASELINE not in tally.methods:
        return None
    wrong, coverage = _finals(tally, "decided_wrongly"), _finals(tally, "coverage")
    # Credit has no coverage, and a method without intervals has neither figure.
    sound = [
        m for m in tally.methods if wrong[m] <= MOST_WRONG and not coverage[m] < LEAST_COVERAGE
    ]
    rivals = [method for method in sound if method != BASELINE]
    if not rivals:
        return None
    spans = over_run(tally.checkpoints)
    of_method = dict(zip(tally.methods, np.kron(np.eye(len(tally.methods)), spans), strict=True))
    weights = np.array([of_method[method] - of_method[BASELINE] for method in rivals])
    gains = tally.scores["decided"].estimate(weights)
    gain = gains.mean - tally.scores["decided_wrongly"].estimate(weights).mean
    is_clear = gain > gains.reach(2 * LEVEL / (len(tally.methods) - 1))
    return rivals[int(np.argmax(np.where(is_clear, gain, 0)))] if is_clear.any() else None
