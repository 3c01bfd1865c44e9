"""The figures in docs/contrast.md: `python -m benchmarks.contrast`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import replay
from benchmarks.equal import false_alarms
from replay.notices import logger
from replay.report import figures
from replay.report.display import Results
from replay.report.grid import Grid, with_error
from replay.system.files import write_folder
from replay.worlds.users import USERS

#: The method's constants were chosen on seed 1 alone.
SEED, METHODS = 2026, ("ab", "dirv", "contrast")
DRAWN = {
    "EC, cascade, overlap 0.4": "Cascade users (synthetic)",
    "shop, pbm": "Shoppers (synthetic)",
}


def worlds() -> Iterator[tuple[str, Callable[..., Results]]]:
    for overlap in (0.0, 0.2, 0.4, 0.6, 0.8):
        run = partial(replay.simulate, "ec", overlap=overlap, repeats=5_000)
        yield f"EC, cascade, overlap {overlap}", run
    for user in [*USERS][1:]:
        yield f"EC, {user}", partial(replay.simulate, "ec", user=user, repeats=600)
    for user in ("pbm", "onward"):
        yield (
            f"shop, {user}",
            partial(replay.simulate, "shop", user=user, impressions=50_000, repeats=2_000),
        )


def row(name: str, results: Results) -> list[str]:
    summary = results.summary
    found, basis = summary["methods"], summary["basis"]
    errors = [with_error(found[m][basis][-1], found[m][f"{basis}_se"][-1]) for m in METHODS]
    ratio = found["contrast"][basis][-1] / found["dirv"][basis][-1]
    needs = [found[method]["impressions_to_decide"] for method in ("contrast", "ab")]
    traffic = " / ".join(f"{n:,}" if n else "not reached" for n in needs)
    return [name, *errors, f"{ratio:.2f}", f"{found['contrast']['coverage'][-1]:.2f}", traffic]


def main() -> None:
    logger.disabled, rows, drawn = True, [], {}
    for name, run in worlds():
        rows.append(row(name, results := run(methods=METHODS, seed=SEED)))
        if name in DRAWN:
            drawn[DRAWN[name]] = results.summary
    write_folder(
        Path("out"), {"contrast.svg": figures.image(figures.panels(drawn, "error"), "svg")}
    )
    header = ["world", *METHODS, "over dirv", "coverage", "to decide: contrast / ab"]
    print(Grid(header, rows).markdown(), end="\n\n", flush=True)
    methods, rows = ["ab", "contrast", "tdm", "pairs", "probabilistic", "ppm"], []
    for world, user in [*(("ec", user) for user in USERS), ("shop", "pbm"), ("shop", "cascade")]:
        shares = false_alarms(world, user, methods, 1_000).values()
        rows.append([f"{world}, {user}", *(f"{share:.1%}" for share in shares)])
    print(Grid(["false alarms in 1,000", *methods], rows).markdown())


if __name__ == "__main__":
    main()
