"""Why a ranker won or lost, as a sentence and as tables."""

from replay.report.grid import Grid
from replay.results.readout import ELSEWHERE, PLAIN, REST, Lift, Part, Readout
from replay.results.wording import percent, percent_range

#: By factor, what a rise and a fall in it are called.
_FACTORS = {
    "impressions": ("more impressions", "fewer impressions"),
    "clicks": ("more clicks", "fewer clicks"),
    "value": ("clicks that are worth more", "clicks that are worth less"),
    "conversion": ("more orders per click", "fewer orders per click"),
    "order_value": ("larger orders", "smaller orders"),
    ELSEWHERE: ("orders that followed no click",) * 2,
}
#: From the narrowest to the widest.
_PLACES = {
    "query": "the query “{}”",
    "item": "the item “{}”",
    "popularity": "{} queries",
    "position": "position {}",
}
#: The sentence names a place that holds at least this share of the lift.
_MOST = 2 / 3


def _lifts(readout: Readout) -> dict[str, Lift]:
    return {row.ranker: row for row in readout.lifts_of(readout.metric, readout.answer.per, PLAIN)}


def ranker_of(readout: Readout) -> str:
    """The one whose parts are shown: the leader, whose parts come first."""
    return readout.parts[0].ranker


def parts_by(readout: Readout, by: str) -> list[Part]:
    ranker = ranker_of(readout) if readout.parts else None
    return [part for part in readout.parts if (part.by, part.ranker) == (by, ranker)]


def _called(part: Part) -> str:
    if part.by == "factor":
        return _FACTORS[part.part][part.lift < 0]
    return _PLACES[part.by].format(part.part[:40])


def _amount(part: Part) -> str:
    return f"{percent(part.lift)} comes from {_called(part)}"


def sentence(readout: Readout) -> str | None:
    """Only where a part is sure, and the log can be trusted."""
    factors = [part for part in parts_by(readout, "factor") if part.is_sure]
    places = [part for by in _PLACES for part in parts_by(readout, by) if part.is_sure]
    places = [part for part in places if part.part not in (REST, ELSEWHERE)]
    if not (factors or places) or readout.answer.status == "invalid":
        return None
    whole = _lifts(readout)[ranker_of(readout)]
    lift, of_whom = whole.lift or 0.0, f" of {whole.ranker}" if len(readout.rankers) > 2 else ""
    along = sorted((p for p in factors if p.lift * lift > 0), key=lambda p: -abs(p.lift))[:1]
    along += [part for part in places if part.lift * lift >= _MOST * lift**2][:1]
    against = [part for part in places + factors if part.lift * lift <= 0]
    against = sorted(against, key=lambda part: -abs(part.lift))[:1]
    if along and ((whole.low or 0) > 0 or (whole.high or 0) < 0):
        causes = ", on ".join(map(_called, along))
        but = "".join(f"; {_amount(part)}" for part in against)
        return f"The {'rise' if lift > 0 else 'fall'}{of_whom} comes from {causes}{but}."
    named = along[:1] + against or [max(places, key=lambda part: abs(part.lift))]
    return f"Within the lift{of_whom}, {' and '.join(map(_amount, named))}."


def table(readout: Readout, by: str, with_lists: bool = False) -> Grid:
    ranker, rows = ranker_of(readout), []
    rankers = [readout.reference or "", ranker] if with_lists else []
    for part in parts_by(readout, by):
        interval = "-"
        if part.lift_low is not None and part.lift_high is not None:
            interval = percent_range(part.lift_low, part.lift_high)
        lists = readout.most_shown.get(part.part, {})
        shown = [", ".join(lists.get(one, [])) for one in rankers]
        rows.append(
            [part.part, percent(part.lift), interval, "yes" if part.is_sure else "no", *shown]
        )
    header = [by, f"part of the lift of {ranker}", "confidence interval", "significant"]
    return Grid([*header, *(f"{one} shows" for one in rankers)], rows, (0, 4, 5), minor=(2,))


def tables(readout: Readout) -> list[Grid]:
    return [table(readout, by) for by in dict.fromkeys(part.by for part in readout.parts)]
