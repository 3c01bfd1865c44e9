"""Checking that the rows of each impression agree with each other, and make one ranking."""

import shlex
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from replay import limits
from replay.errors import ReplayError
from replay.ingest.canonical.records import Records
from replay.store.manifest import STORED_LABELS
from replay.system.grouping import changes


class ShownAgain(Exception):
    """An id has a position at several times or for several users, or it has several queries."""


class NoLabel(Exception):
    """A column with a label's usual name varies within an impression, so it is something else."""


class NumberedRefusal(ReplayError):
    """A fault in an impression that has no id, and so is known only by its serial number."""

    def __init__(self, serial: int, cause: str) -> None:
        self.serial, self.cause = serial, cause


@dataclass(frozen=True)
class Consistency:
    """Its checks take sorted rows of whole impressions, and `firsts` marks where each begins."""

    records: Records
    #: What messages call the log.
    label: str

    def check_length(self, rows: pa.RecordBatch) -> None:
        if pc.count_distinct(rows["position"]).as_py() > limits.RANKING_ITEMS:
            raise self._too_long(rows, 0)

    def check_shown_once(self, rows: pa.RecordBatch, firsts: NDArray[np.bool_]) -> None:
        after_empty_search = np.roll(np.asarray(rows["item"].is_null()), 1)
        again = ~firsts & (after_empty_search | ~changes(rows["position"]))
        if not again.any():
            return
        if "time" in self.records.roles and (again & changes(rows["time"])).any():
            raise ShownAgain
        if "user" in self.records.labels and (again & changes(rows["user"])).any():
            raise ShownAgain

    def only_label(self, rows: pa.RecordBatch, firsts: NDArray[np.bool_], role: str) -> pa.Array:
        """Each impression's label, from any of its rows that has one."""
        known = np.flatnonzero(rows[role].is_valid())
        labels, owner = rows[role].drop_null(), (np.cumsum(firsts) - 1)[known]
        new = np.diff(owner, prepend=-1) > 0
        if len(known) and len(clashes := np.flatnonzero(changes(labels) & ~new)):
            one, other = labels[clashes[0] - 1 : clashes[0] + 1].to_pylist()
            what = f"the role {role}" if role in STORED_LABELS else f"the {role} column"
            cause = f"has two values for {what}, {one!r} and {other!r}"
            if role == "ranker":
                impression = rows["impression"][known[clashes[0]]].as_py()
                cause += f". {self._if_interleaved()}"
                if self.records.labels[role]:
                    raise ReplayError(f"{self.label}: impression {impression!r} {cause}.")
            if self.records.labels[role]:
                raise self._refusal(rows, int(known[clashes[0]]), cause)
            raise NoLabel(role, f"impression {rows['impression'][known[clashes[0]]]} {cause}")
        place = np.full(firsts.sum(), -1)
        place[owner[new]] = np.flatnonzero(new)
        return labels.take(pa.array(place, mask=place < 0))

    def _if_interleaved(self) -> str:
        column = self.records.columns.get("ranker", "COLUMN")
        flag = shlex.quote(f"team={column}")
        return f"If the rankers were interleaved, that is each item's team: use --map {flag}"

    def check_rankings(
        self, rows: pa.RecordBatch, firsts: NDArray[np.bool_], starts: NDArray[np.int64]
    ) -> None:
        if len(clashes := np.flatnonzero(~(firsts | changes(rows["position"])))):
            row = int(clashes[0])
            one, other = rows["item"][row - 1 : row + 1].to_pylist()
            cause = f"has two items at position {rows['position'][row]}, {one!r} and {other!r}"
            raise self._refusal(rows, row, cause)
        lengths = np.diff(starts, append=len(rows))
        if lengths.max() > limits.RANKING_ITEMS:
            raise self._too_long(rows, int(starts[lengths.argmax()]))
        items = rows["item"].dictionary_encode(null_encoding="encode")
        count = len(items.dictionary)
        keys = np.sort((np.cumsum(firsts) - 1) * count + items.indices.to_numpy())
        if len(twice := keys[1:][keys[1:] == keys[:-1]]):
            impression, item = divmod(int(twice[0]), count)
            cause = f"has the item {items.dictionary[item].as_py()!r} twice"
            raise self._refusal(rows, int(starts[impression]), cause)

    def _too_long(self, rows: pa.RecordBatch, row: int) -> ReplayError:
        cause = f"has more items than the limit of {limits.RANKING_ITEMS:,}"
        return self._refusal(rows, row, cause)

    def _refusal(self, rows: pa.RecordBatch, row: int, cause: str) -> ReplayError:
        impression = rows["impression"][row].as_py()
        if self.records.numbered:
            return NumberedRefusal(int(impression), cause)
        return ReplayError(
            f"{self.label}: impression {impression!r} {cause}. Check that each ranking shown has "
            "an id of its own (--map impression=COLUMN,COLUMN), or mend its rows, as with --sql."
        )
