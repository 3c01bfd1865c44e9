"""A schedule: for each query, the rankings to show next and the share of traffic for each."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from replay.errors import ReplayError
from replay.system.files import PathLike, as_json, read_document

FORMAT = 1
#: As `folders.check_ours` takes it.
SIGNATURE = rb'\A\{\s*"format": \d+,\s*"method"'
_REMEDY = "Name a schedule.json that `replay compare --by query` wrote."


@dataclass(frozen=True)
class Entry:
    """The plan for one query."""

    #: The input rankings that it was made for, by name.
    inputs: dict[str, list[str]]
    rankings: list[list[str]]
    shares: list[float]

    def check(self) -> None:
        for items in [*self.inputs.values(), *self.rankings]:
            if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
                raise ValueError("a ranking is no list of texts")
            if len({*items}) < len(items):
                raise ValueError("a ranking has an item twice")
        if set().union(*self.rankings).difference(*self.inputs.values()):
            raise ValueError("a ranking has an item that no input ranking has")
        if not all(isinstance(share, int | float) for share in self.shares):
            raise ValueError("a share is no number")
        if len(self.shares) != len(self.rankings) or min(self.shares) < 0:
            raise ValueError("the shares do not fit the rankings")
        if not math.isclose(sum(self.shares), 1, abs_tol=1e-3):
            raise ValueError("the shares do not add up to 1")


def schedule_bytes(method: str, queries: Mapping[str, Entry]) -> bytes:
    entries = {query: asdict(entry) for query, entry in queries.items()}
    return as_json({"format": FORMAT, "method": method, "queries": entries}).encode()


def read_schedule(path: PathLike) -> dict[str, Entry]:
    """Every entry is checked now, so that no request meets a fault."""
    document: Any = read_document(Path(path), "schedule", FORMAT, ("method", "queries"), _REMEDY)
    entries, place = {}, "its queries"
    try:
        for query, fields in document["queries"].items():
            place = f"the query {query!r}"
            entries[query] = Entry(**fields)
            entries[query].check()
    except (TypeError, ValueError, AttributeError) as error:
        raise ReplayError(f"{path} is damaged at {place}: {error}. {_REMEDY}") from None
    return entries
