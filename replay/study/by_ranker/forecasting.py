"""`forecast --by ranker`: the traffic that each method needs to find a lift."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from scipy.special import ndtri

from replay.levels import POWER, Z_95
from replay.limits import RANKING_ITEMS
from replay.methods.catalogue import obstacles
from replay.notices import in_words
from replay.reading.tables import Data
from replay.readout.evidence import Failure
from replay.readout.lists import logged_rankers, open_rankers
from replay.readout.loading import load
from replay.readout.question import Question
from replay.readout.read_out import examine, plan
from replay.readout.scope import scope_of
from replay.results.readout import Needed
from replay.results.record import Record
from replay.results.study import BASELINE, Advice, RankerForecast
from replay.results.wording import rounded
from replay.study.advice.answer import obstacle
from replay.study.advice.warnings import fit_warnings
from replay.study.forecasting import draw_users
from replay.study.logged import OpenStore, checked_depth
from replay.study.models.users.fit import fit_users
from replay.study.models.users.groups import of_rankers
from replay.study.scores.summarise import Context, figures_of, tables_of
from replay.study.scores.tally import Tally
from replay.study.selection import requests
from replay.study.session import Session
from replay.study.worlds.forecast import draws_for, pairs_of
from replay.study.worlds.traffic import forecast_rankers

#: A smaller saving of traffic is not worth leaving A/B for.
CLEAR_SAVING = 0.2


def _needed_by_method(
    tally: Tally, lift: float, daily: float | None, measured: Mapping[str, Needed]
) -> dict[str, Needed]:
    """`measured` is what `compare` finds on the log itself, and goes before any forecast.

    Fitted users never return, so the forecast's own figures are scaled to agree with it on A/B. A
    method whose estimates are credit has no figure.
    """
    finals = (
        tally.scores["relative_variance"].estimate().mean.reshape(len(tally.methods), -1)[:, -1]
    )
    forecast = {
        recipe.name: tally.plan.impressions * variance * ((Z_95 + ndtri(POWER)) / lift) ** 2
        for recipe, variance in zip(tally.plan.methods, finals.tolist(), strict=True)
        if recipe.measures_value and 0 < variance < math.inf
    }
    scale, logged = 1.0, measured.get(BASELINE)
    if logged and logged.impressions and BASELINE in forecast:
        scale = logged.impressions / forecast[BASELINE]
        daily = daily or (logged.impressions / logged.days if logged.days else None)
    needed = {name: Needed(None, None) for name in tally.methods}
    for name, impressions in forecast.items():
        scaled = math.ceil(scale * impressions)
        needed[name] = Needed(scaled, scaled / daily if daily else None)
    return needed | {name: found for name, found in measured.items() if found.impressions}


def _advice(study: RankerForecast, lift: float) -> Advice:
    """It goes by traffic, since the error of one pair mostly repeats the log's own noise."""
    if why_not := obstacle(study):
        return Advice(headline=why_not[0], reasons=[why_not[1]])
    methods = study.methods
    needs = {m: found.impressions for m, found in study.needed.items() if found.impressions}
    biased = [m for m in methods if (methods[m].bias_low or 0) > lift / 2]
    sound = [m for m in methods if m in needs and m not in (*biased, *study.refuted)]
    reasons = [message for method, message in study.refuted.items() if method in methods]
    if biased:
        reasons.append(f"The bias of {in_words(biased)} is too large for a lift of that size.")
    if "decomposed" in needs and "decomposed" not in methods:
        reasons.append(f"replay compare needs {rounded(needs['decomposed'])} with decomposed.")
    if not sound:
        headline = "None of these methods can be trusted to measure a lift on this log."
        return Advice(headline=headline, reasons=reasons)
    best = min(sound, key=needs.__getitem__)
    if BASELINE in sound and needs[best] > (1 - CLEAR_SAVING) * needs[BASELINE]:
        best = BASELINE
    sentence = f"To find a {lift * 100:g}% lift, {best} needs {rounded(needs[best])} impressions"
    if best != BASELINE and BASELINE in needs:
        sentence += f", where A/B needs {rounded(needs[BASELINE])}"
    return Advice(
        headline=f"On this log, use the method {best}.",
        reasons=[f"{sentence}.", *reasons],
        method=best,
        method_to_decide=None if best == BASELINE else best,
    )


def forecast_by_ranker(
    session: Session, log: OpenStore, depth: int | None, inputs: Data | None, lift: float
) -> Record:
    store, daily = log.store, session.daily_impressions
    with log.read() as connection:
        depth = checked_depth(connection, log, depth, RANKING_ITEMS)
        has_arms = "ranker" in store.labels or (inputs is None and "lists" not in store.labels)
        names, left_out = logged_rankers(connection, store) if has_arms else ([], [])
        with open_rankers(connection, store, names, inputs, depth) as rankers:
            sampled = requests.sample(connection, store, rankers)
        question = Question([log.metric], lift=lift, daily_impressions=daily, depth=depth)
        evidence = examine(load(scope_of(connection, store, question), inputs, every_list=True))
        measured = plan(evidence)
        skipped = obstacles(session.plan.methods, sampled.queries, free=True)
        pairs, grouping = pairs_of(sampled.queries), partial(of_rankers, names)
        fit = fit_users(connection, store, log.metric, sampled.depth, pairs, grouping)
        predicted = log.predicted(connection, pairs)

    tally = Tally(session.plan.without(skipped), (), draws_for(session.plan.repeats))
    scenario = forecast_rankers(fit, draw_users(fit, tally.plan), sampled, predicted)
    session.fill(tally, [scenario], 1, "Forecasting")
    tally.query_ids = {query.id for query in sampled.queries}
    own = {"depth": sampled.depth, "rankers": rankers.names, "lists": rankers.lists_from}
    context = Context(
        settings=log.settings() | own | session.settings(tally) | {"lift": lift},
        skipped=skipped,
        # Where queries seldom repeat, the log always lacks most of the other rankers' items.
        warnings=fit_warnings(replace(fit.quality, unlogged_items=0)) + log.warnings,
        notes=left_out + rankers.notes,
        fit=fit.quality,
    )
    if sampled.covered < 0.995:
        context.notes.append(
            f"The forecast is for the {sampled.covered:.0%} of impressions that have every list."
        )
    study = RankerForecast(
        **vars(figures_of(context, None, tally)),
        needed=_needed_by_method(tally, lift, daily, measured),
        refuted={one.name: one.message for one in evidence.failures(Failure.DROPS_ESTIMATOR)},
    )
    study.answer = _advice(study, lift)
    return Record(study, tables_of(tally))
