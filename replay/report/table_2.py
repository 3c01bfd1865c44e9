"""Our final errors beside those in Table 2 of doi:10.1145/3471158.3472235."""

from collections.abc import Mapping

import polars as pl

from replay.report.exports import best_rows
from replay.report.grid import Grid, with_error
from replay.results.study import Study

METHODS = ("ab", "tdm", "dirv-no-var-pred", "dirv-no-err-corr", "dirv")
OVERLAPS = (0.0, 0.2, 0.4, 0.6, 0.8)
#: The paper's errors after 10,000 impressions, each a mean of 30 repeats, in the order of METHODS.
PUBLISHED = {
    ("News", 0.0): (0.100, 0.425, 0.150, 0.075, 0.095),
    ("News", 0.2): (0.190, 0.465, 0.280, 0.095, 0.165),
    ("News", 0.4): (0.095, 0.470, 0.115, 0.070, 0.080),
    ("News", 0.6): (0.140, 0.500, 0.100, 0.035, 0.045),
    ("News", 0.8): (0.160, 0.615, 0.110, 0.070, 0.075),
    ("EC", 0.0): (0.015, 0.055, 0.350, 0.035, 0.015),
    ("EC", 0.2): (0.040, 0.170, 0.280, 0.045, 0.035),
    ("EC", 0.4): (0.070, 0.200, 0.275, 0.055, 0.045),
    ("EC", 0.6): (0.075, 0.215, 0.320, 0.030, 0.055),
    ("EC", 0.8): (0.185, 0.300, 0.335, 0.050, 0.050),
    ("HP2003", None): (0.085, 0.360, 0.070, 0.020, 0.030),
    ("HP2004", None): (0.105, 0.255, 0.055, 0.045, 0.015),
    ("TD2003", None): (0.070, 0.295, 0.060, 0.035, 0.035),
    ("TD2004", None): (0.110, 0.345, 0.060, 0.025, 0.040),
    ("NP2003", None): (0.095, 0.285, 0.075, 0.030, 0.045),
    ("NP2004", None): (0.080, 0.330, 0.055, 0.030, 0.035),
    ("MQ2007", None): (0.100, 0.355, 0.065, 0.015, 0.055),
    ("OHSUMED", None): (0.085, 0.295, 0.035, 0.040, 0.020),
}


def table_2(runs: Mapping[tuple[str, float | None], Study]) -> pl.DataFrame:
    """A row for each world, overlap and method."""
    rows = [
        (*world, method, *study.methods[method].final("error"), paper)
        for world, study in runs.items()
        for method, paper in zip(METHODS, PUBLISHED.get(world, [None] * len(METHODS)), strict=True)
    ]
    names = ("world", "overlap", "method", "error", "error_se", "paper")
    schema = {name: pl.String if name in ("world", "method") else pl.Float64 for name in names}
    table = pl.DataFrame(rows, schema, orient="row")
    return table.sort(pl.col("overlap").is_null(), "world", "overlap", maintain_order=True)


def table_2_grid(table: pl.DataFrame) -> Grid:
    rows: list[list[str]] = []
    bold = []
    for (world, overlap), part in table.group_by("world", "overlap", maintain_order=True):
        cells = [
            with_error(error, se) + ("" if paper is None else f" ({paper:.3f})")
            for error, se, paper in part.select("error", "error_se", "paper").iter_rows()
        ]
        bold += [(len(rows), 1 + n) for n in best_rows("error", part["error"].to_list())]
        rows.append([str(world) + ("" if overlap is None else f", overlap {overlap:.0%}"), *cells])
    return Grid(["synthetic users: ours (the paper's)", *METHODS], rows, bold=bold)
