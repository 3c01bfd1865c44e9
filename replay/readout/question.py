"""What a user asks of a test's log: the settings of `compare`, checked."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from replay.errors import ReplayError, check_choice, check_number
from replay.results.readout import PER_IMPRESSION, PER_USER

Time = str | datetime.date


@dataclass(frozen=True)
class Question:
    #: The answer is about the first.
    metrics: Sequence[str]
    control: str | None = None
    rankers: Sequence[str] = ()
    #: Without it, the answer is per impression unless the rankers' users differ in activity.
    per: str | None = None
    split: Mapping[str, float] = field(default_factory=dict)
    #: In UTC. The test runs from `since` to just before `until`.
    since: datetime.datetime | None = None
    until: datetime.datetime | None = None
    where: str | None = None
    cap: float | None = None
    lift: float = 0.01
    anytime: bool = False
    daily_impressions: float | None = None
    #: What happened below this position is dropped.
    depth: int | None = None

    def __post_init__(self) -> None:
        if self.per is not None:
            check_choice("--per", self.per, (PER_IMPRESSION, PER_USER))
        if self.cap is not None:
            check_number("--cap, a quantile such as 0.99,", self.cap, 0.5, 1)
        check_number("--lift, a fraction such as 0.01,", self.lift, 1e-6, 1)
        if self.daily_impressions is not None:
            check_number("--daily-impressions", self.daily_impressions, 0.001)
        for ranker, share in self.split.items():
            check_number(f"The share of {ranker!r} in --split", share, 1e-6)
        if len(set(self.rankers)) == 1:
            raise ReplayError("--rankers names one ranker. Name two or more, as in old,new.")
        if self.since and self.until and self.since >= self.until:
            raise ReplayError("--since is not before --until, so no time is left. Swap them.")

    @property
    def metric(self) -> str:
        return self.metrics[0]


def parse_time(flag: str, given: Time | None) -> datetime.datetime | None:
    """As a time in UTC without a zone, which is what the store holds."""
    if given is None:
        return None
    try:
        time = datetime.datetime.fromisoformat(str(given).strip())
    except ValueError:
        raise ReplayError(
            f"{flag} takes a date or a time, such as 2024-03-04 or 2024-03-04T12:00, not {given!r}."
        ) from None
    return time.astimezone(datetime.UTC).replace(tzinfo=None) if time.tzinfo else time


def parse_split(given: str | Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(given, str):
        return {str(ranker): share for ranker, share in (given or {}).items()}
    entries = [entry.rpartition("=") for entry in given.split(",")]
    try:
        split = {name.strip(): float(share.strip().rstrip("%")) for name, _, share in entries}
    except ValueError:
        split = {}
    if len(split) != len(entries) or "" in split:
        raise ReplayError(f"--split takes each ranker's share, as in old=80,new=20, not {given!r}.")
    return split


def parse_names(given: str | Sequence[str] | None) -> list[str]:
    if isinstance(given, str):
        return [name.strip() for name in given.split(",") if name.strip()]
    return [str(name) for name in given or ()]
