"""Checking what a service passes to an experiment. Item ids are taken as text."""

import decimal
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from replay import limits
from replay.errors import ReplayError, check_count, check_number
from replay.methods.comparison import Comparison, Ranking, filled

#: A pending ticket keeps an item's number in 16 bits.
MOST_ITEMS = 2**16
#: The plain types come first, since they are far quicker to check.
_MAPPINGS, _NUMBERS = (dict, Mapping), (float, int, numbers.Real)


def _ranking(what: str, items: Sequence[str], depth: int | None) -> Ranking:
    ranking = () if isinstance(items, str) else tuple(map(str, items))
    if not ranking or len(set(ranking)) != len(ranking) or depth not in (None, len(ranking)):
        size = f"{depth} " if depth else ""
        raise ReplayError(f"{what} is {items!r}. Give a list of {size}different items.")
    return ranking


def of_query(settings: dict[str, Any]) -> Comparison:
    """Check the rankings in `settings`, and rewrite their ids as text."""
    inputs, depth = {}, None
    if not isinstance(settings["inputs"], Mapping) or len(settings["inputs"]) < 2:
        raise ReplayError("An experiment needs two or more input rankings, as {name: items}.")
    for name, items in settings["inputs"].items():
        inputs[str(name)] = _ranking(f"Input ranking {name!r}", items, depth)
        depth = len(items)
    others = None
    if settings["candidates"] is not None:
        given = (_ranking("A candidate", items, depth) for items in settings["candidates"])
        others = [ranking for ranking in dict.fromkeys(given) if ranking not in inputs.values()]
        if foreign := set().union(*others).difference(*inputs.values()):
            raise ReplayError(f"A candidate has {min(foreign)!r}, which no input ranking has.")
    predicted = {}
    for item, variance in (settings["predicted_variance"] or {}).items():
        check_number(f"The predicted variance of {item!r}", variance, 0)
        predicted[str(item)] = float(variance)
    settings.update(inputs=inputs, candidates=others, predicted_variance=predicted)
    comparison = Comparison.of([*inputs.values()], others, predicted)
    check_count("The number of items", len(comparison.items), 1, MOST_ITEMS)
    return comparison


def of_rankers(settings: dict[str, Any]) -> Comparison:
    """A comparison that only gives the shapes, since each request brings its own rankings."""
    names = [] if isinstance(settings["inputs"], str) else [*map(str, settings["inputs"])]
    if not 2 <= len(set(names)) == len(names) <= 64:
        raise ReplayError("By ranker, an experiment needs from 2 to 64 different names of rankers.")
    if settings["candidates"] or settings["predicted_variance"]:
        raise ReplayError("By ranker, an experiment takes no candidates or predicted variances.")
    check_count("depth", settings["depth"], 1, limits.RANKING_ITEMS)
    settings["inputs"] = names
    return Comparison.of([filled([], settings["depth"])] * len(names))


def of_request(settings: dict[str, Any], inputs: Any) -> list[Ranking]:
    """Each ranker's ranking, cut or filled up to the depth."""
    given = (
        {str(name): items for name, items in inputs.items()} if isinstance(inputs, Mapping) else {}
    )
    if given.keys() != set(settings["inputs"]):
        raise ReplayError(f"next() needs {{name: items}} for each of {settings['inputs']}.")
    depth, rankings = settings["depth"], []
    for name in settings["inputs"]:
        if isinstance(given[name], str) or not isinstance(given[name], Iterable):
            raise ReplayError(f"Input ranking {name!r} is {given[name]!r}. Give a list of items.")
        rankings.append(filled([*dict.fromkeys(map(str, given[name]))][:depth], depth))
    return rankings


def checked_clicks(number: int, ranking: Ranking, clicks: Any) -> dict[str, float]:
    if not isinstance(clicks, _MAPPINGS):
        raise ReplayError(f"Report clicks as {{item: value}}, or {{}} for none, not {clicks!r}.")
    for item, value in clicks.items():
        if str(item) not in ranking:
            raise ReplayError(f"Ticket {number} showed {ranking}, and not {item!r}.")
        is_decimal = isinstance(value, decimal.Decimal) and value.is_finite()
        if not (is_decimal or isinstance(value, _NUMBERS)) or not abs(value) < limits.VALUE:
            raise ReplayError(f"Ticket {number}: the value {value!r} is no finite number.")
    return {str(item): float(value) for item, value in clicks.items()}
