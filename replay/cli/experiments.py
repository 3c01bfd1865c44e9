"""The commands that compare methods. Arguments are named as in the Python API."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument

import replay
from replay.cli import options as o
from replay.cli.options import option
from replay.commands.flags import Common, OnStore, with_flags
from replay.errors import ReplayError


def _keywords(arguments: dict[str, Any], **changed: Any) -> Any:
    own = {name: value for name, value in arguments.items() if name not in ("flags", "details")}
    return own | arguments["flags"] | changed


def demo(
    out: o.Out = Path("replay-demo"),
    seed: o.Seed = 0,
    by: o.By = "query",
    details: o.Details = False,
) -> None:
    """Try it all on a synthetic log."""
    o.show(replay.demo(out, seed=seed, by=by), details)


@with_flags(OnStore, o.as_option)
def run(
    store: o.Store,
    out: o.Out,
    metric: o.Metric = None,
    depth: o.AnyDepth = None,
    rankings: o.Rankings = 3,
    inputs: o.Inputs = None,
    min_impressions: o.MinImpressions = 100,
    min_candidate: o.MinCandidate = 40,
    variance_model: o.VarianceModel = None,
    by: o.By = "query",
    forecast_repeats: Annotated[
        int | None, option("N", "Repeats of the forecast alone.", default="--repeats")
    ] = None,
    details: o.Details = False,
    **flags: Any,
) -> None:
    """Replay the methods on your log, and forecast each one."""
    o.show(replay.run(**_keywords(locals())), details)


@with_flags(OnStore, o.as_option)
def forecast(
    store: o.Store,
    out: o.Out,
    metric: o.Metric = None,
    depth: o.AnyDepth = None,
    rankings: o.Rankings = 3,
    inputs: o.Inputs = None,
    overlap: Annotated[float, option("X", "The share of a challenger that stays in place.")] = 0.4,
    queries: Annotated[int, option("N", "How many of the most shown queries to run.")] = 50,
    variance_model: o.VarianceModel = None,
    by: o.By = "query",
    lift: o.Lift = 0.01,
    details: o.Details = False,
    **flags: Any,
) -> None:
    """Forecast each method on users fitted to any log."""
    o.show(replay.forecast(**_keywords(locals())), details)


def _feature_ids(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise ReplayError(f"--features takes feature ids, such as 5,10,15, not {text!r}.") from None


@with_flags(Common, o.as_option, impressions=10_000)
def simulate(
    world: Annotated[str, Argument(metavar="WORLD", help="ec, letor, news or shop.")],
    out: o.Out,
    paths: Annotated[
        list[Path] | None, Argument(metavar="PATH...", help="LETOR files, or a store for news.")
    ] = None,
    overlap: Annotated[float, option("X", "How alike the rankings are, from 0 to 1.")] = 0.4,
    user: Annotated[
        str | None,
        option(
            "NAME",
            "cascade, pbm, dbn, fading, onward, rival, redundant or halo.",
            default="cascade; in shop, pbm",
        ),
    ] = None,
    depth: Annotated[int, option("N", "Positions in a ranking.")] = 10,
    rankings: Annotated[int | None, option("N", "Input rankings.", default="5; in shop, 3")] = None,
    features: Annotated[str | None, option("5,10", "A feature for each ranking (letor).")] = None,
    metric: o.Metric = None,
    variance_model: o.VarianceModel = None,
    by: o.By = "query",
    details: o.Details = False,
    **flags: Any,
) -> None:
    """Run the methods on synthetic users."""
    keywords = _keywords(locals(), paths=paths or [], features=_feature_ids(features))
    o.show(replay.simulate(**keywords), details)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of results.")],
    details: o.Details = False,
) -> None:
    """Build report.html again from saved results."""
    o.show(replay.write_report(folder), details)


def paper(
    out: o.Out,
    letor: Annotated[
        list[Path] | None, option("DIR", "A LETOR collection, in a folder of its name; repeatable.")
    ] = None,
    news: Annotated[Path | None, option("STORE", "A store for the News simulation.")] = None,
    log: Annotated[Path | None, option("STORE", "A store to replay.")] = None,
    repeats: o.Repeats = 30,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Regenerate the DIRV paper's table and figures."""
    arguments: dict[str, Any] = locals() | {"letor": letor or []}
    from replay.report.table_2 import table_2_grid

    print(table_2_grid(replay.reproduce_paper(**arguments)).text())
