"""What `inspect` finds in a store."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from replay.results.readout import Size


@dataclass(frozen=True)
class Supported:
    """Something that a log can answer."""

    what: str
    command: str


@dataclass(frozen=True)
class Miss:
    """A query that is left out."""

    query: str
    reason: str
    #: The flags that would admit it, if any would.
    remedy: str | None


@dataclass(frozen=True)
class InputRanking:
    name: str
    items: list[str]
    impressions: int


@dataclass(frozen=True)
class Qualifying:
    query: str
    inputs: list[InputRanking]
    candidates: int
    orderings: int
    impressions: int
    covers_tdm: bool
    randomised: bool | None
    in_runs: str | None


@dataclass(frozen=True, kw_only=True)
class StoreFacts:
    store: str
    synthetic: bool
    impressions: int
    queries: int
    rankings: int
    items: int
    clicks: int
    rankers: dict[str, Size]
    has_users: bool
    metrics: list[str]
    features: list[str]
    counts: dict[str, int]
    settings: dict[str, int]
    supports: list[Supported]
    can_replay: bool
    qualifying: list[Qualifying]
    covered: float
    left_out: int
    nearest_misses: list[Miss]
    short_impressions: int
    randomised: bool | None
    warnings: list[str]


class Picture(NamedTuple):
    metric: str
    #: As the named queries of these names give them.
    click_rate_by_position: pl.DataFrame
    value_by_position: pl.DataFrame
    #: Columns start, width and clicks. The last bin takes in the highest 1% of the values.
    values: pl.DataFrame
    #: Columns day and impressions. It is empty in a log without times.
    days: pl.DataFrame
    #: Columns query, place and impressions, for the most frequent queries.
    rankings: pl.DataFrame


def nearest_misses(misses: list[Miss]) -> list[str]:
    return [
        f"  {miss.query!r}: {miss.reason}." + (f" Try {miss.remedy}." if miss.remedy else "")
        for miss in misses[:3]
    ]


def what_it_supports(supported: list[Supported]) -> str:
    if not supported:
        return "It has too few clicks for a forecast too. Import more of the log."
    return "\n".join(["This log supports:", *(f"  {s.what}: {s.command}" for s in supported)])
