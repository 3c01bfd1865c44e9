"""What `inspect` found, in words."""

import shlex
from typing import Any

from replay.notices import counted
from replay.report.grid import Grid, printable
from replay.selection.advice import Advice, in_lines

_LISTED = 5
_ORDER = {True: "looks random", False: "in runs", None: "unknown"}


def _queries(qualifying: list[dict[str, Any]]) -> str:
    rows = [
        [
            query["query"],
            ", ".join(f"{ranking['impressions']:,}" for ranking in query["inputs"]),
            f"{query['candidates']:,} of {query['orderings']:,}",
            "yes" if query["covers_tdm"] else "no",
            _ORDER[query["randomised"]],
        ]
        for query in qualifying[:_LISTED]
    ]
    header = [
        "query",
        "impressions of each input",
        "orderings logged",
        "tdm can run",
        "order shown",
    ]
    more = f"\nand {len(qualifying) - _LISTED:,} more; --json lists all."
    return Grid(header, rows, (0, 3, 4)).text() + more * (len(qualifying) > _LISTED)


def _misses(count: int, misses: list[dict[str, Any]]) -> str:
    lines = [
        printable(f"  {miss['query']!r}: {miss['reason']}.")
        + (f" Try {miss['remedy']}." if miss["remedy"] else "")
        for miss in misses[:3]
    ]
    return "\n".join(
        [f"Left out: {counted(count, 'query', 'queries')}. The nearest misses:", *lines]
    )


def _rankers(found: dict[str, Any]) -> str:
    rankers = sorted(found["rankers"].items(), key=lambda entry: -entry[1]["impressions"])
    rows = [[name, f"{size['units']:,}", f"{size['impressions']:,}"] for name, size in rankers]
    if not found["has_users"]:
        rows = [[name, "-", impressions] for name, _, impressions in rows]
    lines = [Grid(["ranker", "users", "impressions"], rows[:_LISTED]).text()]
    if len(rows) > _LISTED:
        lines.append(f"and {len(rows) - _LISTED} more; --json lists them.")
    command = f"replay compare {shlex.quote(found['store'])}"
    return "\n".join([*lines, printable(f"To see which ranker won: {command}")])


class Inspection(dict[str, Any]):
    """The fields of `replay inspect --json`. It prints as a short report."""

    def __repr__(self) -> str:
        sizes = [
            counted(self[noun + "s"], noun) for noun in ("impression", "ranking", "item", "click")
        ]
        sizes.insert(1, counted(self["queries"], "query", "queries"))
        about = [f"{self['store']}: {', '.join(sizes)}.", f"Metrics: {', '.join(self['metrics'])}."]
        if self["features"]:
            about.append(f"Item features: {', '.join(self['features'])}.")
        blocks = ["\n".join(map(printable, about))]
        if self["rankers"]:
            blocks.insert(0, _rankers(self))
        if self["can_replay"]:
            blocks.append(
                f"This log can support a replay. Queries that qualify: {len(self['qualifying']):,} "
                f"of {self['queries']:,}.\nTheir candidates cover {self['covered']:.0%} of all "
                "impressions."
            )
            blocks.append(_queries(self["qualifying"]))
        else:
            blocks.append("This log cannot support a replay: no query qualifies.")
        if self["left_out"] and (len(self["rankers"]) < 2 or self["can_replay"]):
            blocks.append(_misses(self["left_out"], self["nearest_misses"]))
        if self["short_impressions"]:
            blocks.append(
                f"Shorter than --depth: {counted(self['short_impressions'], 'impression')}."
            )
        blocks.append(in_lines([Advice(**entry) for entry in self["supports"]]))
        return "\n\n".join(blocks + [f"Warning: {warning}" for warning in self["warnings"]])
