"""`make bench`. `python -m benchmarks.speed PART...` runs some parts only."""

import os
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import choosing, events, jobs, reading_out, serving
from replay.notices import logger
from replay.report.grid import Grid

USUAL = (
    choosing.methods,
    choosing.text,
    choosing.scale,
    choosing.many_queries,
    jobs.jobs,
    jobs.depth,
    choosing.demo,
    choosing.quick_demo,
    choosing.start_up,
    events.export,
    events.appends,
    events.tangles,
    reading_out.rankers,
    reading_out.parts,
    reading_out.launch,
    reading_out.many_rankers,
    reading_out.proposals,
    reading_out.long_test,
    serving.trial,
    serving.experiment,
)
#: These run only when they are named.
HUGE = (choosing.huge, reading_out.huge_test)


def main() -> None:
    logger.disabled, rows = True, []
    named = {part.__name__: part for part in (*USUAL, *HUGE)}
    with tempfile.TemporaryDirectory() as folder:
        for part in [named[name] for name in sys.argv[1:]] or USUAL:
            for row in part(Path(folder)):
                print(*row.cells(), file=sys.stderr, flush=True)
                rows.append(row.cells())
    print(f"Synthetic data, {os.cpu_count()} cores.\n")
    print(Grid(["", "measured", "target", "", "from"], rows, (0, 2, 3, 4)).text())


if __name__ == "__main__":
    main()
