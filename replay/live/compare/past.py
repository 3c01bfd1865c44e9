"""`--past`: what earlier tests say of how far `decomposed` can be trusted."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from replay.levels import LEVEL
from replay.live.compare.estimators.adjusted import Adjusted
from replay.live.compare.estimators.decomposed import DecomposedEstimator
from replay.notices import counted
from replay.results.readout import PER_IMPRESSION, PLAIN, Lift, Paired, Past, Readout
from replay.results.record import as_result, read_folder
from replay.stats.cells import Measured
from replay.stats.confidence import PLANNED_USERS
from replay.stats.intervals import anytime_reach
from replay.stats.pass_through import Lifts, pass_through
from replay.system.files import portable

#: An interval wider than this says next to nothing.
WIDEST = 2.0
#: Where the gap's variance is not stored, it is taken to be at least this share of A/B's.
LEAST_GAP = 0.1


def paired(plain: Measured, decomposed: Measured, ranker: int, control: int, name: str) -> Paired:
    """Both differences are taken as shares of one value of the control."""
    scale = abs(decomposed.values[control]) or 1.0
    lifts = [(one.values[ranker] - one.values[control]) / scale for one in (plain, decomposed)]
    errors = np.array(
        [one.errors[:, ranker] - one.errors[:, control] for one in (plain, decomposed)]
    )
    (of_plain, shared), (_, of_decomposed) = (errors @ errors.T / scale**2).tolist()
    return Paired(name, float(lifts[0]), float(lifts[1]), of_plain, of_decomposed, shared)


def _from_intervals(readout: Readout, plain: Lift, decomposed: Lift) -> Paired | None:
    """A result of format 3 has only intervals. Where its assumption holds, `decomposed` is the more
    precise of two right estimators, so their covariance is its own variance."""
    level, scale = LEVEL / (len(readout.rankers) - 1), abs(decomposed.control_value)
    reach = float(ndtri(1 - level / 2))
    if readout.settings.get("anytime"):
        users = sum(readout.rankers[name].units for name in (plain.ranker, readout.reference or ""))
        reach = anytime_reach(users, PLANNED_USERS, level)
    if plain.high is None or decomposed.high is None or not scale or math.isinf(reach):
        return None
    of_plain = ((plain.high - plain.difference) / reach / scale) ** 2
    of_decomposed = ((decomposed.high - decomposed.difference) / reach / scale) ** 2
    shared = min(of_decomposed, ((1 - LEAST_GAP) * of_plain + of_decomposed) / 2)
    lifts = plain.difference / scale, decomposed.difference / scale
    return Paired(plain.ranker, *lifts, of_plain, of_decomposed, shared)


def pair_of(readout: Readout, metric: str) -> Paired | None:
    """That of its first ranker. The others share its control, and so are no further evidence."""
    if readout.paired and readout.metric == metric:
        return readout.paired[0]
    plain = Adjusted.name if readout.answer.estimator == Adjusted.name else PLAIN
    rows = [
        readout.lifts_of(metric, PER_IMPRESSION, name) for name in (plain, DecomposedEstimator.name)
    ]
    return _from_intervals(readout, rows[0][0], rows[1][0]) if all(rows) else None


def _why_not(result: object, metric: str) -> str | None:
    if not isinstance(result, Readout) or result.design != "ab":
        return "it is no read-out of an A/B test"
    if metric not in result.metrics:
        return f"it is about {result.metric}"
    if result.answer.status == "invalid":
        return "its log could not be trusted"
    return None if pair_of(result, metric) else f"it has no lift by {DecomposedEstimator.name}"


def _identity(rows: Iterable[Lift]) -> frozenset[str]:
    """What two read-outs of one test share in their plain lifts, whichever was the control."""
    return frozenset(f"{value:.9g}" for row in rows for value in (row.value, row.control_value))


def estimate(pairs: Iterable[Paired]) -> tuple[float | None, float | None, float | None]:
    rows = [
        (one.decomposed, one.plain, one.decomposed_variance, one.plain_variance, one.covariance)
        for one in pairs
    ]
    return pass_through(Lifts(*np.array(rows).reshape(-1, len(Lifts._fields)).T))


def read_past(folders: Sequence[str], metric: str, own: Iterable[Lift]) -> tuple[Past, list[str]]:
    """Also a sentence on each folder that is left out. `own` are this test's plain lifts."""
    seen = {_identity(own): "the test at hand"}
    lifts, left_out = dict[str, Paired](), []
    for folder in folders:
        result, name = as_result(read_folder(Path(folder))[0]), portable(folder)
        why_not = _why_not(result, metric)
        if isinstance(result, Readout) and not why_not:
            identity = _identity(result.lifts_of(metric, PER_IMPRESSION, PLAIN))
            if identity in seen:
                why_not = f"it is the same test as {seen[identity]}"
            elif pair := pair_of(result, metric):
                if name in lifts:  # Folders elsewhere go by their names alone.
                    name += f" ({len(lifts) + 1})"
                seen[identity], lifts[name] = name, pair
        if why_not:
            left_out.append(f"--past leaves out {name}: {why_not}.")
    return Past(len(lifts), *estimate(lifts.values()), lifts), left_out


def bears_out(past: Past | None) -> bool:
    """Whether plain A/B has surely confirmed some of the lifts, and may have confirmed all."""
    if past is None or past.low is None or past.high is None:
        return False
    return past.low > 0 and past.high >= 1


def borne_out(past: Past) -> str:
    tests = counted(past.tests, "past test")
    if past.low is None or past.high is None or past.high >= max(past.low + WIDEST, 1):
        return f"With {tests}, there are too few to tell how far such lifts hold."
    return (
        f"In {tests}, plain A/B bore out {past.pass_through:.0%} of such lifts (95% CI "
        f"{past.low:.0%} to {past.high:.0%})."
    )
