"""What a user asks of a test's log: the settings of `compare`, checked."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from replay.errors import ReplayError, check_choice, check_number
from replay.results.readout import DECOMPOSED, PER_IMPRESSION, PER_USER
from replay.store.filtering import Filter, Time, parse_time

#: Python's dates end soon after it.
LAST_YEAR = 9000


Shares = Mapping[str, float]
#: One split, or several that each have a start: as texts, or by their starts.
Splits = str | Shares | Sequence[str] | Mapping[Time, Shares] | None
#: By metric, as fractions; or texts such as latency_ms=5%.
Limits = Mapping[str, float] | str | Sequence[str] | None


class PlannedSplit(NamedTuple):
    #: None for the split with which the test began.
    since: datetime.datetime | None
    shares: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Question(Filter):
    #: The answer is about the first. Without any, they are the store's own.
    metrics: Sequence[str] = ()
    control: str | None = None
    rankers: Sequence[str] = ()
    #: Without it, the answer is per impression unless the rankers' users differ in activity.
    per: str | None = None
    #: In order of their starts.
    splits: Sequence[PlannedSplit] = field(default_factory=list)
    #: The test's last day, which was fixed before it began.
    ends: datetime.date | None = None
    cap: float | None = None
    lift: float = 0.01
    #: Without it, intervals are any-time until a test that `ends` is over.
    anytime: bool | None = None
    daily_impressions: float | None = None
    #: By metric, the highest and the lowest lift that a launch could bear.
    at_most: Mapping[str, float] = field(default_factory=dict)
    at_least: Mapping[str, float] = field(default_factory=dict)
    segments: Sequence[str] = field(default_factory=list)
    #: The folders of earlier results.
    past: Sequence[str] = field(default_factory=list)
    #: The estimator whose assumption the user vouches for.
    trust: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.per is not None:
            check_choice("--per", self.per, (PER_IMPRESSION, PER_USER))
        if self.trust is not None:
            check_choice("--trust", self.trust, [DECOMPOSED])
        if self.cap is not None:
            check_number("--cap, a quantile such as 0.99,", self.cap, 0.5, 1)
        check_number("--lift, a fraction such as 0.01,", self.lift, 1e-6, 1)
        if self.daily_impressions is not None:
            check_number("--daily-impressions", self.daily_impressions, 0.001)
        for planned in self.splits:
            for ranker, share in planned.shares.items():
                check_number(
                    f"The share of {ranker!r} in --split", share, 0 if self.splits[1:] else 1e-6
                )
        for flag, limits in (("--at-most", self.at_most), ("--at-least", self.at_least)):
            for metric, limit in limits.items():
                check_number(f"{flag} of {metric}, a fraction such as 0.05,", limit, -1, 100)
        if len(set(self.rankers)) == 1:
            raise ReplayError("--rankers names one ranker. Name two or more, as in old,new.")
        if self.since and self.ends and self.since.date() > self.ends:
            raise ReplayError("--since is after --ends, so no time is left. Swap them.")

    @property
    def metric(self) -> str:
        return self.metrics[0]

    @property
    def planned_end(self) -> datetime.datetime | None:
        """The first moment after the day on which the test `ends`."""
        if self.ends is None:
            return None
        return datetime.datetime.combine(self.ends + datetime.timedelta(days=1), datetime.time())

    @property
    def stop(self) -> datetime.datetime | None:
        """The first moment whose impressions no longer count."""
        return min(filter(None, (self.until, self.planned_end)), default=None)

    @property
    def plans_many_looks(self) -> bool:
        return self.ends is None if self.anytime is None else self.anytime

    @property
    def of_a_launch(self) -> dict[str, tuple[object, object]]:
        """The flags that only an A/B test takes, as `check_unused` wants them."""
        return {
            "at_most": (self.at_most, {}),
            "at_least": (self.at_least, {}),
            "segment": (self.segments, []),
            "past": (self.past, []),
        }


def parse_day(flag: str, given: Time | None) -> datetime.date | None:
    if given is None:
        return None
    try:
        day = datetime.date.fromisoformat(str(given).strip())
    except ValueError:
        day = None
    if day is None or day.year > LAST_YEAR:
        raise ReplayError(f"{flag} takes a day, such as 2026-02-15, not {str(given)!r}.")
    return day


def _parse_shares(given: str) -> dict[str, float]:
    entries = [entry.rpartition("=") for entry in given.split(",")]
    try:
        split = {name.strip(): float(share.strip().rstrip("%")) for name, _, share in entries}
    except ValueError:
        split = {}
    if len(split) != len(entries) or "" in split:
        raise ReplayError(
            "--split takes each ranker's share, as in old=80,new=20 or, from some day on, "
            f"2026-11-05:old=50,new=50. It cannot read {given!r}."
        )
    return split


def _planned(start: Any, shares: Any) -> PlannedSplit:
    return PlannedSplit(parse_time("--split", start), {str(r): x for r, x in shares.items()})


def parse_splits(given: Splits) -> list[PlannedSplit]:
    splits = []
    if isinstance(given, Mapping) and all(isinstance(x, Mapping) for x in given.values()):
        splits = [_planned(start, shares) for start, shares in given.items()]
    elif isinstance(given, Mapping):
        splits = [_planned(None, given)]
    else:
        for text in [given] if isinstance(given, str) else given or ():
            dated = re.fullmatch(r"(\d{4}-\d\d-\d\d[\dT :.+Z-]*):(.*=.*)", text)
            start, shares = dated.groups() if dated else (None, text)
            splits.append(_planned(start, _parse_shares(shares)))
    if len({split.since for split in splits}) < len(splits):
        raise ReplayError(
            "Two of --split have the same start. Give each later one its own, as in --split "
            "2026-11-05:old=50,new=50."
        )
    return sorted(splits, key=lambda split: split.since or datetime.datetime.min)


def parse_limits(flag: str, given: Limits) -> dict[str, float]:
    if isinstance(given, Mapping):
        return dict(given)
    limits = {}
    for text in parse_names(given):
        found = re.fullmatch(r"(.+)=\s*([+-]?\d*\.?\d+)\s*(%?)", text.replace("−", "-"))
        # A plain 5 is far more often meant as 5% than as 500%.
        if not found or (not found[3] and abs(float(found[2])) >= 1):
            raise ReplayError(
                f"{flag} takes a metric and a lift, as in latency_ms=5% or clicks=-2%, not "
                f"{text!r}."
            )
        limits[found[1].strip()] = float(found[2]) / (100 if found[3] else 1)
    return limits


def parse_names(given: str | Sequence[str] | None) -> list[str]:
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    return [str(name) for name in given or ()]
