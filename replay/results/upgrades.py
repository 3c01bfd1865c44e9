"""Bringing the summary of an older result to the current format, one version at a time.

A figure that a later version added needs no step here: it is None where it is absent.
"""

from typing import Any

from replay.results.base import FORMAT

Summary = dict[str, Any]


def _from_1(summary: Summary) -> None:
    """It had no forecast, and compared rankings by query only."""
    summary["settings"] = {"by": "query", "daily_impressions": None} | summary["settings"]
    summary["fit"] = None


def _lifts_from_differences(summary: Summary) -> list[Summary]:
    """Each ranker against the first, without the relative lifts that version 2 did not keep."""
    return [
        {
            "metric": summary["settings"]["metric"],
            "per": "impression",
            "estimator": estimator,
            "ranker": pair["other"],
            "value": found["values"][pair["other"]],
            "control_value": found["values"][pair["ranker"]],
            "difference": -pair["difference"],
            "low": -pair["high"],
            "high": -pair["low"],
            **dict.fromkeys(("lift", "lift_low", "lift_high")),
        }
        for estimator, found in summary["methods"].items()
        for pair in found["differences"]
        if pair["ranker"] == summary["control"]
    ]


def _from_2(summary: Summary) -> None:
    """By ranker, `run` had no lifts, and `forecast` did not give the traffic to find one."""
    settings = summary["settings"]
    if (settings["command"], settings["by"]) == ("run", "ranker"):
        settings["metrics"] = [settings["metric"]]
        summary["control"] = settings["rankers"][0]
        summary["lifts"] = _lifts_from_differences(summary)
        summary["assumptions"] = {}
    if (settings["command"], settings["by"]) == ("forecast", "ranker"):
        summary["needed"] = {}
        summary["refuted"] = {}


def _from_3(summary: Summary) -> None:
    """A read-out did not say what kind of test it was of, whether the log had users, or its
    status."""
    if "lifts" not in summary:
        return
    failed = {check["name"] for check in summary.get("checks", []) if not check["passed"]}
    winner = summary["answer"].get("ranker")
    if failed & {"split", "drift", "teams"}:
        summary["answer"]["status"] = "invalid"
    elif winner is None:
        summary["answer"]["status"] = "undecided"
    else:
        summary["answer"]["status"] = "control" if winner == summary["control"] else "winner"
    if summary["settings"]["by"] == "query":
        summary["design"] = "by_query"
    elif "teams" in summary["assumptions"]:
        summary["design"] = "interleaved"
    else:
        summary["design"] = "ab" if summary["rankers"] else "plan"
    has_repeats = any(size["units"] < size["impressions"] for size in summary["rankers"].values())
    summary["has_users"] = has_repeats or any(row["per"] == "user" for row in summary["lifts"])


def _from_4(summary: Summary) -> None:
    """A read-out always had a control."""
    if "lifts" in summary:
        summary["reference"] = summary.get("control")
        summary["answer"]["missing"] = {}


_STEPS = {1: _from_1, 2: _from_2, 3: _from_3, 4: _from_4}


def upgraded(summary: Summary) -> Summary:
    for version in range(summary["format"], FORMAT):
        if step := _STEPS.get(version):
            step(summary)
    return summary | {"format": FORMAT}
