"""What a result is of, how it was made, and what it left out."""

import json

from replay.notices import counted
from replay.report.grid import Grid
from replay.results.base import Result
from replay.results.readout import Readout
from replay.results.screen import Screening
from replay.results.study import Forecast, Replay, Simulation, Study
from replay.results.wording import called

_DESIGNS = {
    "ab": "A/B test",
    "interleaved": "Interleaved test",
    "by_query": "Test by query",
    "plan": "Plan for a test",
}


def kind_of_study(study: Study) -> str:
    settings = study.settings
    by = " by ranker" if settings["by"] == "ranker" else ""
    if isinstance(study, Simulation):
        return f"Simulation {settings['world']}{by} with synthetic {settings['user']} users"
    if isinstance(study, Forecast):
        kind = "Forecast"
    else:
        kind = "Replay and forecast" if study.fit else "Replay"
    return f"{kind} of {study.metric}{by}{' on a synthetic log' if study.is_synthetic else ''}"


def subject_of_study(study: Study) -> str:
    usual = study.settings["repeats"]
    repeats = counted(usual, "repeat")
    if isinstance(study, Replay) and study.fit and study.forecast_repeats != usual:
        repeats += f" ({study.forecast_repeats:,} of the forecast)"
    return (
        f"{kind_of_study(study)}: {counted(study.queries, 'query', 'queries')}, "
        f"{counted(study.impressions, 'impression')}, {repeats}"
    )


def subject(result: Result) -> str:
    where = ", on a synthetic log" if result.is_synthetic else ""
    if isinstance(result, Screening):
        return f"Prediction of {called(result.metric, result.credited)}{where}"
    if isinstance(result, Readout):
        return f"{_DESIGNS[result.design]} of {called(result.metric, result.credited)}{where}"
    assert isinstance(result, Study)
    return subject_of_study(result)


def settings(result: Result) -> Grid:
    rows = [
        [name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for name, value in result.settings.items()
    ]
    return Grid(["setting", "value"], rows, (0, 1))


def skipped(result: Result) -> list[str]:
    reasons = result.skipped if isinstance(result, Study) else {}
    return [f"Skipped {method}: {reason}." for method, reason in reasons.items()]


def notes(result: Result) -> list[str]:
    if not isinstance(result, Study):
        return result.notes
    left_out, ties = result.left_out, result.ties
    found = skipped(result)
    if left_out.queries:
        found.append(f"Left out {counted(left_out.queries, 'query', 'queries')}.")
        if isinstance(result, Replay):
            query, reason = next(iter(left_out.reasons.items()))
            found[-1] += f" The nearest miss is {query!r}: {reason}."
        else:
            found[-1] += " The fit learns from them too, and --queries runs more."
    if left_out.short_impressions:
        count = counted(left_out.short_impressions, "impression")
        found.append(f"Left out {count} with a ranking shorter than --depth.")
    if ties.tied:
        found.append(
            f"The truth has exact ties in {ties.tied:,} of {ties.pairs:,} pairs. They count "
            "as errors unless a method ties them too."
        )
    return found + result.notes
