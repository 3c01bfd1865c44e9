"""Taking sorted rows a group at a time. DuckDB's sort spills to disk, and its `list()` does not."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray


def one_batch(table: pa.Table) -> pa.RecordBatch:
    return table.combine_chunks().to_batches()[0]


def changes(column: pa.Array) -> NDArray[np.bool_]:
    """Whether each cell differs from the one before it. The first does. Nulls are all alike."""
    differs = pc.not_equal(column[1:], column[:-1])
    if column.null_count:
        differs = differs.fill_null(pc.xor(column[1:].is_null(), column[:-1].is_null()))
    return np.append(True, np.asarray(differs))[: len(column)]


def whole_groups(
    reader: Iterable[pa.RecordBatch],
    keys: Sequence[str],
    check_long: Callable[[pa.RecordBatch], None] = lambda rows: None,
) -> Iterator[tuple[pa.RecordBatch, NDArray[np.bool_]]]:
    """Batches in which no run of equal `keys` is cut, and whether each row starts its run.

    `check_long` is given any run that fills a batch, and may refuse it before it grows further.
    """
    pending: list[pa.RecordBatch] = []
    for batch in reader:
        rows = one_batch(pa.Table.from_batches([*pending, batch]))
        firsts = np.any([changes(rows[key]) for key in keys], axis=0)
        last = int(np.flatnonzero(firsts)[-1])
        if last:
            yield rows[:last], firsts[:last]
        else:
            check_long(rows)
        pending = [rows[last:]]
    for rows in pending:
        yield rows, np.arange(len(rows)) == 0
