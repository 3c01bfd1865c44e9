"""Whether a log can value a ranker that it never showed."""

import numpy as np
from scipy.special import chdtrc

from replay.arrays import Counts
from replay.levels import CHECK_LEVEL
from replay.live.compare.sufficiency import LEAST_CLICKS
from replay.live.screen.models import Models
from replay.live.screen.offers import Offers
from replay.live.screen.sample import Sample
from replay.notices import counted, in_words
from replay.results.readout import CheckResult

#: The clicks with any value that the models need.
LEAST_EARNING = 100
#: A few stray rows aside.
NEARLY_ALL = 0.995
#: The fit is checked on so many groups of pages, and may be off by this share in each.
GROUPS, TOLERANCE = 5, 0.05


def how_to_explore(offers: Offers) -> str:
    return (
        f'Shuffle some pages, with replay.Trial("always", [{offers.live[0]!r}], explore=0.1), and '
        "import its records."
    )


def lacks_lists(offers: Offers) -> CheckResult:
    return CheckResult(
        "positions",
        False,
        f"Position and item cannot be told apart without the lists of {in_words(offers.live)} for "
        f"the same impressions. Add them to --inputs. Or else: {how_to_explore(offers)}",
    )


def positions(sample: Sample, places: Counts, offers: Offers) -> CheckResult:
    """If one ranker's lists say where everything was shown, a good item looks like a good place."""
    position = np.nonzero(sample.clicked)[1]
    moved = int((places[sample.shown[sample.clicked]] != position[:, None]).sum(axis=0).min())
    found = f"{counted(moved, 'click')} fell on items away from their usual place."
    if moved >= LEAST_CLICKS:
        return CheckResult("positions", True, found)
    return CheckResult(
        "positions",
        False,
        f"Position and item cannot be told apart: {found[:-1]}, and {LEAST_CLICKS} are needed. "
        f"{how_to_explore(offers)} An A/B log with both rankers' lists in --inputs serves too.",
    )


def one_click(sample: Sample) -> CheckResult:
    """The models take each click for a free choice, and would predict more of them or fewer."""
    share = np.average(sample.clicked.sum(axis=1) == 1, weights=sample.stands_for)
    if share < NEARLY_ALL:
        return CheckResult("clicks", True, "The impressions differ in their number of clicks.")
    return CheckResult(
        "clicks",
        False,
        "Every impression has exactly one click, so no order can change their number. If the log "
        "leaves out the impressions without a click, import those too.",
    )


def size(sample: Sample, metric: str) -> CheckResult:
    earning = int((sample.values > 0).sum())
    found = f"{counted(earning, 'click')} had any {metric}"
    if earning >= LEAST_EARNING:
        return CheckResult("size", True, f"{found}.")
    return CheckResult("size", False, f"{found}, and {LEAST_EARNING} are needed. Log more days.")


def fit(sample: Sample, models: Models, metric: str) -> CheckResult:
    """Predicted against measured value, for pages from the least promising to the most."""
    predicted = models.value(sample.shown, sample.stands_for).values.sum(axis=1)
    group = np.argsort(np.argsort(predicted, kind="stable")) * GROUPS // len(predicted)
    gaps = (sample.values.sum(axis=1) - predicted) * sample.stands_for
    totals = np.bincount(group, predicted * sample.stands_for, GROUPS)
    by_cluster = np.zeros((sample.cluster.max() + 1, GROUPS))
    np.add.at(by_cluster, (sample.cluster, group), gaps)
    missed = np.abs(by_cluster.sum(axis=0))
    beyond = np.maximum(missed - TOLERANCE * totals, 0.0)
    statistic = (beyond**2 / np.maximum((by_cluster**2).sum(axis=0), 1e-300)).sum()
    share = missed.sum() / totals.sum()
    found = f"In {GROUPS} groups of logged pages, the models miss the {metric} by {share:.1%}"
    if chdtrc(GROUPS, statistic) >= CHECK_LEVEL:
        return CheckResult("fit", True, f"{found}.")
    return CheckResult(
        "fit",
        False,
        f"{found}, which is more than chance explains. Screen one kind of page at a time, with "
        "--where, or run a test.",
    )
