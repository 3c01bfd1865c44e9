"""Methods that work in rounds, beside the compiled `dirv`, on the demo's synthetic log.

python -m benchmarks.rounds
"""

import logging
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import replay
from replay.simulation.worlds.demo_log import write_demo_log

GUIDE = Path(__file__).parents[1] / "docs/extend.md"


class EvenShares:
    """A/B, as a class."""

    measures_value = True

    def start(self, inputs: list[Any], candidates: Any, rng: Any) -> None:
        self.counts, self.sums = dict.fromkeys(inputs, 0), dict.fromkeys(inputs, 0.0)

    def schedule(self) -> dict[Any, float]:
        return dict.fromkeys(self.counts, 1.0)

    def observe_many(self, ranking: Any, clicked: Any, values: Any) -> None:
        self.counts[ranking] += len(values)
        self.sums[ranking] += values.sum()

    def estimate(self) -> list[float]:
        return [self.sums[ranking] / max(count, 1) for ranking, count in self.counts.items()]


def main(folder: Path) -> None:
    names: dict[str, Any] = {"np": np}
    exec(re.findall(r"(?s)\ndef phi.*?(?=\nstore)", GUIDE.read_text())[0], names)
    write_demo_log(folder / "log.parquet", folder / "items.parquet", 0)
    store = replay.import_log(folder / "log.parquet", folder / "store").store
    methods = {"dirv": "dirv", "EvenShares": EvenShares, "DirvInRounds": names["DirvInRounds"]}
    replay.run(store, methods=[*methods.values()], impressions=50, repeats=1)  # This compiles.
    print("| method | seconds | over `dirv` | RMSE | binary error |\n|---|--:|--:|--:|--:|")
    seconds = {}
    for name, method in methods.items():
        began = time.perf_counter()
        row = replay.run(store, methods=[method]).to_polars().row(0, named=True)
        seconds[name] = time.perf_counter() - began
        print(
            f"| {name} | {seconds[name]:.1f} | {seconds[name] / seconds['dirv']:.1f} "
            f"| {row['miss']:.2%} ± {row['miss_se']:.2%} "
            f"| {row['error']:.3f} ± {row['error_se']:.3f} |"
        )


if __name__ == "__main__":
    logging.getLogger("replay").disabled = True
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
