"""From a log and the proposals' lists to an answer."""

from dataclasses import replace

import numpy as np

from replay.errors import ReplayError
from replay.ingest.formats.tables import Data
from replay.live.compare.scope import Scope
from replay.live.compare.sufficiency import LEAST_CLICKS
from replay.live.screen import checks
from replay.live.screen.features import ItemScores, features_of, item_scores, places_of
from replay.live.screen.measuring import Noise, exploring_of, noise_of
from replay.live.screen.models import fit_models
from replay.live.screen.offers import Offers, open_offers
from replay.live.screen.predicting import Prediction, Predictor
from replay.live.screen.sample import Sample, load_sample
from replay.notices import counted, in_words
from replay.results.readout import CheckResult
from replay.results.screen import Proposal, Screening, Shortlist
from replay.results.wording import measure, percent

#: A proposal gets no figure past these shares of its value, or with a wider interval.
MOST_UNSEEN, MOST_UNLINKED, MOST_UNTRIED, WIDEST = 0.1, 0.1, 0.5, 1.0
ASSUMES = (
    "This is a prediction. It assumes that a click's value depends on its user, item and position "
    "alone, that clicks follow a model fitted to this log, and that users have no fixed budget. "
    "Confirm it with a test."
)


def _proposal(name: str, found: Prediction, noise: Noise, remedy: str) -> Proposal:
    if found.unseen > MOST_UNSEEN:
        reason = (
            f"{found.unseen:.0%} of its value rests on items that were never shown. If its ids are "
            "spelled as in the log, put those items at the end of the live lists."
        )
    elif found.untried > MOST_UNTRIED:
        reason = (
            f"{found.untried:.0%} of its value rests on items that no live ranker offered for that "
            "request. Put them at the end of the live lists."
        )
    elif found.unlinked > MOST_UNLINKED:
        reason = (
            f"Position and item cannot be told apart for {found.unlinked:.0%} of its value: the "
            "log never moved items between those positions."
        )
    elif not found.high - found.low < WIDEST:
        reason = f"Its confidence interval is over {WIDEST * 100:.0f} points wide."
    else:
        needed = noise.needed(found.lift)
        return Proposal(name, found.lift, found.low, found.high, found.unseen, needed)
    return Proposal(name, unseen=found.unseen, reason=f"{reason} {remedy}")


def _predictor(sample: Sample, scores: ItemScores, live: int) -> Predictor:
    places = places_of(sample)
    features = features_of(sample, scores.columns, places, live)
    models = fit_models(sample, features, scores.columns.shape[1], live)
    is_untried = places[:, :live].min(axis=1) >= sample.depth
    if is_untried[sample.shown[sample.clicked]].sum() >= LEAST_CLICKS:
        is_untried[:] = False  # The log has tried enough of their kind.
    return Predictor(sample, models, ~scores.was_shown, is_untried, places[:, 0])


def _predicted(
    scope: Scope, offers: Offers, sample: Sample, values: str, noise: Noise
) -> tuple[list[Proposal], list[CheckResult]]:
    metric, live, places = scope.question.metric, len(offers.live), places_of(sample)
    found = [
        checks.positions(sample, places, offers),
        checks.one_click(sample),
        checks.size(sample, metric),
    ]
    if not all(check.passed for check in found):
        return [Proposal(name) for name in offers.proposals], found
    scores = item_scores(scope, sample, values)
    shared = _predictor(sample, scores, live)
    found.append(checks.fit(sample, shared.models, metric))
    remedy = "Import more of the log." if sample.shuffles else checks.how_to_explore(offers)
    proposals = []
    for number, name in enumerate(offers.proposals, live):
        if sample.has_list[number].any():
            own = _predictor(sample.for_proposal(number), scores, 1) if sample.shuffles else shared
            proposals.append(_proposal(name, own.predict(sample.lists[number]), noise, remedy))
        else:
            reason = (
                "None of its lists is for a query or an impression of the log. Check their ids."
            )
            proposals.append(Proposal(name, reason=reason))
    return proposals, found


def _about_lists(offers: Offers, sample: Sample, impressions: int) -> list[str]:
    warnings = []
    left_out = 1 - sample.stands_for.sum() / impressions
    if left_out > 0.02:
        warnings.append(
            f"{left_out:.0%} of the impressions lack a live ranker's list, and are left out. "
            "--inputs can give the lists."
        )
    for name, has_list in zip(offers.names, sample.has_list, strict=True):
        if has_list.any() and not has_list.all():
            share = np.average(~has_list, weights=sample.stands_for)
            warnings.append(
                f"{name} has no list for {share:.1%} of the impressions, and is taken to show the "
                "control's there."
            )
    is_listed = (sample.shown == sample.lists[: len(offers.live), :, : sample.depth]) | (
        sample.shown < 0
    )
    strays = ~is_listed.all(axis=2).any(axis=0) & ~sample.is_explored
    if (share := np.average(strays, weights=sample.stands_for)) > 0.05:
        warnings.append(
            f"{share:.0%} of the impressions showed no live ranker's list. The prediction takes "
            "their order for chance. If something chose it for the user, give that ranker's lists."
        )
    return warnings


def _answer(result: Screening) -> Shortlist:
    subject = f"{measure(result.metric, 'impression', result.credited)} than {result.control}"
    failed = [check.message for check in result.checks if not check.passed]
    if all(one.lift is None for one in result.proposals):
        headline = f"This log cannot predict the proposals' {result.metric}."
        return Shortlist(headline=headline, reasons=failed)
    if failed:
        headline = (
            f"No proposal can be called promising: the models miss the log's {result.metric}."
        )
        return Shortlist(headline=headline, reasons=[*failed, ASSUMES])
    promising = [one for one in result.proposals if (one.lift_low or 0.0) > 0]
    if not promising:
        headline = f"No proposal is predicted to be significantly better on {subject}."
        return Shortlist(headline=headline, reasons=[ASSUMES])
    best, others = promising[0], [one.ranker for one in promising[1:]]
    lift, low, high = (percent(x or 0.0) for x in (best.lift, best.lift_low, best.lift_high))
    headline = f"{best.ranker} is promising: a predicted {lift} ({low} to {high}) more {subject}."
    also = [f"Also promising: {in_words(others)}."] if others else []
    return Shortlist(headline=headline, reasons=[*also, ASSUMES], promising=[best.ranker, *others])


def _order(one: Proposal) -> tuple[bool, bool, float]:
    return one.lift is None, (one.lift_low or 0.0) <= 0, -(one.lift or 0.0)


def screen_proposals(scope: Scope, inputs: Data) -> Screening:
    metric, noise = scope.question.metric, noise_of(scope)
    values = scope.click_metrics("`screen`")[0].values()
    if not noise.impressions:
        raise ReplayError(
            f"No impression of {scope.store.path} is left. Widen --since, --until and --where."
        )
    warnings = []
    with open_offers(scope, inputs) as offers:
        sample = load_sample(scope, offers, values)
    if sample is None:
        proposals, found = [*map(Proposal, offers.proposals)], [checks.lacks_lists(offers)]
    elif negative := int((sample.values < 0).sum()):
        raise ReplayError(
            f"`screen` needs values of 0 or more, and {metric} is negative on "
            f"{counted(negative, 'click')} of {scope.store.path}. Choose another --metric, such as "
            "clicks."
        )
    else:
        proposals, found = _predicted(scope, offers, sample, values, noise)
        warnings = _about_lists(offers, sample, noise.impressions)
    asked = scope.settings()
    kept = ("store", "synthetic", "metric", "control", "since", "until", "where")
    result = Screening(
        settings={name: asked[name] for name in kept},
        answer=Shortlist(headline="", reasons=[]),
        warnings=warnings,
        control=offers.live[0],
        impressions=noise.impressions,
        proposals=sorted(proposals, key=_order),
        checks=found,
        exploring=exploring_of(scope, offers),
        credited=scope.credited,
    )
    return replace(result, answer=_answer(result))
