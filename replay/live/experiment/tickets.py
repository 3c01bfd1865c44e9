"""The tickets that await a report. They are rows of one array, so a million take some 60 MB."""

import numbers
import secrets
from typing import Any, NamedTuple

import numpy as np

from replay.errors import ReplayError
from replay.methods.comparison import Impression, Ranking


class _Ticket(NamedTuple):
    id: int
    ranking: Ranking


class Ticket(_Ticket):
    """A ranking to show, and the id under which to report what happened."""

    #: Which experiment issued it, if that is known.
    issuer: str | None = None


def row_type(depth: int) -> np.dtype[Any]:
    shown = [(name, "<u2", (depth,)) for name in ("items", "teams")]
    return np.dtype([("id", "<i8"), ("time", "<f8"), ("open", "?"), *shown])


def id_of(ticket: Any) -> int:
    number = ticket.id if isinstance(ticket, Ticket) else ticket
    if type(number) is int:
        return number
    is_digits = isinstance(number, str) and number.strip().isdecimal() and len(number) < 30
    if not (is_digits or isinstance(number, numbers.Integral)) or isinstance(number, bool):
        raise ReplayError(f"{ticket!r} is no ticket. Give the ticket that next() gave, or its id.")
    return int(number)


class Pending:
    """Rows are in order of id and of time. Those that were closed go when room runs out."""

    def __init__(self, rows: Any, first: int, issued: int) -> None:
        #: Its ids are those after `first`, up to `issued`.
        self.first, self.issued = first, issued
        self._hold(rows, len(rows))

    @classmethod
    def empty(cls, depth: int) -> "Pending":
        """Ids begin at random, so that those of two experiments do not pass for each other. They
        stay below 2⁵³, and so are exact as numbers in JSON."""
        first = 2**42 + secrets.randbelow(2**52)
        return cls(np.zeros(0, row_type(depth)), first, first)

    def _hold(self, rows: Any, used: int) -> None:
        self.rows, self.used, self.oldest, self.ids = rows, used, 0, rows["id"].copy()
        self.items, self.teams, self.is_open = rows["items"], rows["teams"], rows["open"]

    def skip_ahead(self) -> None:
        """Past any id that was given out after the save, also by another load of the same file."""
        self.issued += 2**32 + secrets.randbelow(2**40)

    def add(self, impression: Impression, time: float) -> int:
        if self.used == len(self.rows):
            kept = self.snapshot()
            room = np.zeros(len(kept) // 2 + 1024, kept.dtype)
            self._hold(np.concatenate([kept, room]), len(kept))
        self.issued += 1
        self.rows[self.used] = self.issued, time, True, impression.items, impression.teams
        self.ids[self.used] = self.issued
        self.used += 1
        return self.issued

    def find(self, number: int) -> int | None:
        if not self.first < number <= self.issued:
            return None
        # Ids seldom have gaps, so the row is mostly where counting back finds it.
        row = self.used - 1 - (self.issued - number)
        if row < 0 or self.ids[row] != number:
            row = int(self.ids[: self.used].searchsorted(number))
            if row == self.used or self.ids[row] != number:
                return None
        return row if self.is_open[row] else None

    def restore(self, row: int, impression: Impression) -> None:
        """Write what a row showed into `impression`, without any click."""
        impression.items[:], impression.teams[:] = self.items[row], self.teams[row]
        impression.clicked.fill(False)
        impression.values.fill(0.0)

    def close(self, row: int) -> None:
        self.is_open[row] = False

    def expire(self, before: float) -> list[int]:
        """Close the tickets that were issued before this time, and return their ids."""
        first, times = self.oldest, self.rows["time"]
        while self.oldest < self.used and times[self.oldest] < before:
            self.oldest += 1
        old = self.rows[first : self.oldest]
        expired = old["id"][old["open"]].tolist()
        old["open"] = False
        return expired

    def snapshot(self) -> Any:
        """A copy of the open rows."""
        rows = self.rows[: self.used]
        return rows.view(f"V{rows.itemsize}")[rows["open"]].view(rows.dtype)
