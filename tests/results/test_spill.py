import polars as pl
import pyarrow.parquet as pq

from replay.results.spill import Spill


def test_many_small_parts_come_back_in_order_from_few_row_groups():
    """The writer holds each row group's description, so their number decides its memory."""
    spill, parts = Spill(), [pl.DataFrame({"query": f"q{n}", "n": [n, -n]}) for n in range(1_001)]
    for part in parts:
        spill.add(part)
    assert spill.frame().equals(pl.concat(parts))
    assert pq.read_metadata(spill.file()).num_row_groups <= 10
    assert spill.first_queries(3).equals(pl.concat(parts[:3]))
