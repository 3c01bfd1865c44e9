"""Regret with synthetic users, and what a bandit gives up: `python -m benchmarks.regret`."""

import re
from pathlib import Path
from typing import Any

import replay
from replay.notices import logger
from replay.report.grid import Grid, with_error

REPEATS = 300
PAGE = Path(__file__).parents[1] / "docs/extend.md"


def own_totals() -> Any:
    """The manual's example of a method of one's own."""
    (source,) = re.findall(r"^class OwnTotals:.*?(?=^\S)", PAGE.read_text(), re.S | re.M)
    names: dict[str, Any] = {}
    exec(f"import numpy as np\n{source}", names)
    return names["OwnTotals"]()


def main() -> None:
    logger.disabled, rows = True, []
    for world in ("ec", "shop"):
        methods = ["ab", "dirv", "thompson", *([own_totals()] if world == "shop" else [])]
        results = replay.simulate(world, methods=methods, repeats=REPEATS)
        for row in results.to_polars().iter_rows(named=True):
            cells = [with_error(row[x], row[f"{x}_se"]) for x in ("regret", "error", "coverage")]
            rows.append([world, row["method"], *cells])
    print(Grid(["world", "method", "regret", "error", "coverage"], rows, (0, 1)).markdown())


if __name__ == "__main__":
    main()
