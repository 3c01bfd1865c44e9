"""The rows of `lifts`."""

from replay.results.readout import Lift
from replay.stats.cells import Measured
from replay.stats.confidence import Confidence


def lift_rows(
    measured: Measured,
    confidence: Confidence,
    names: list[str],
    control: int,
    *,
    metric: str,
    per: str,
    estimator: str,
) -> list[Lift]:
    """A row for each ranker but the control."""
    values = measured.values.tolist()
    return [
        Lift(
            metric,
            per,
            estimator,
            names[ranker],
            values[ranker],
            values[control],
            *confidence.interval(measured, ranker, control),
            *confidence.relative(measured, ranker, control),
        )
        for ranker in range(len(names))
        if ranker != control
    ]
