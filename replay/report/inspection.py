"""What `inspect` found, in words."""

import shlex
from typing import Any, Self

import msgspec

from replay.notices import counted
from replay.report.grid import Grid, printable
from replay.results.inspection import Qualifying, StoreFacts, nearest_misses, what_it_supports

_LISTED = 5
_NO_PROOF = (
    "A replay needs rankings that were shown by chance. No log can prove that: ask who served it."
)
_ORDER = {True: "no drift found", False: "in runs", None: "unknown"}


def _sizes(facts: StoreFacts) -> str:
    sizes = [
        counted(facts.impressions, "impression"),
        counted(facts.queries, "query", "queries"),
        counted(facts.rankings, "ranking"),
        counted(facts.items, "item"),
        counted(facts.clicks, "click"),
    ]
    lines = [f"{facts.store}: {', '.join(sizes)}.", f"Metrics: {', '.join(facts.metrics)}."]
    if facts.features:
        lines.append(f"Item features: {', '.join(facts.features)}.")
    return "\n".join(map(printable, lines))


def _queries(qualifying: list[Qualifying]) -> str:
    rows = [
        [
            query.query,
            ", ".join(f"{ranking.impressions:,}" for ranking in query.inputs),
            f"{query.candidates:,} of {query.orderings:,}",
            "yes" if query.covers_tdm else "no",
            _ORDER[query.randomised],
        ]
        for query in qualifying[:_LISTED]
    ]
    header = ["query", "impressions of each input", "orderings logged", "tdm can run"]
    lines = [Grid([*header, "order shown"], rows, (0, 3, 4)).text()]
    if len(qualifying) > _LISTED:
        lines.append(f"and {len(qualifying) - _LISTED:,} more; --json lists all.")
    return "\n".join(lines)


def _misses(facts: StoreFacts) -> str:
    first = f"Left out: {counted(facts.left_out, 'query', 'queries')}. The nearest misses:"
    return "\n".join([first, *map(printable, nearest_misses(facts.nearest_misses))])


def _rankers(facts: StoreFacts) -> str:
    rankers = sorted(facts.rankers.items(), key=lambda entry: -entry[1].impressions)
    rows = [
        [name, f"{size.units:,}" if facts.has_users else "-", f"{size.impressions:,}"]
        for name, size in rankers
    ]
    lines = [Grid(["ranker", "users", "impressions"], rows[:_LISTED]).text()]
    if len(rows) > _LISTED:
        lines.append(f"and {len(rows) - _LISTED} more; --json lists them.")
    command = f"replay compare {shlex.quote(facts.store)}"
    return "\n".join([*lines, printable(f"To see which ranker won: {command}")])


def _in_words(facts: StoreFacts) -> str:
    blocks = [_rankers(facts), _sizes(facts)] if facts.rankers else [_sizes(facts)]
    if facts.can_replay:
        blocks.append(
            f"This log can support a replay. Queries that qualify: {len(facts.qualifying):,} of "
            f"{facts.queries:,}.\nTheir candidates cover {facts.covered:.0%} of all impressions."
        )
        blocks.append(_queries(facts.qualifying))
        if facts.randomised:
            blocks.append(_NO_PROOF)
    else:
        blocks.append("This log cannot support a replay: no query qualifies.")
    if facts.left_out and (len(facts.rankers) < 2 or facts.can_replay):
        blocks.append(_misses(facts))
    if facts.short_impressions:
        blocks.append(f"Shorter than --depth: {counted(facts.short_impressions, 'impression')}.")
    blocks.append(what_it_supports(facts.supports))
    return "\n\n".join(blocks + [f"Warning: {warning}" for warning in facts.warnings])


class Inspection(dict[str, Any]):
    """The fields of `replay inspect --json`. It prints as a short report."""

    @classmethod
    def of(cls, facts: StoreFacts) -> Self:
        return cls(msgspec.to_builtins(facts))

    def __repr__(self) -> str:
        return _in_words(msgspec.convert(dict(self), StoreFacts))
