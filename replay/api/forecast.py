"""`replay forecast`."""

from replay.api.output import publish
from replay.api.studies import open_store, running
from replay.api.types import Methods, PathLike, Tables, Variances
from replay.engine.run_settings import RunSettings
from replay.evaluation.scores.summarise import Goals
from replay.methods.base import Options
from replay.methods.catalogue import resolve
from replay.report.display import Results
from replay.simulation.contenders import ForecastDesign
from replay.simulation.forecasting import forecast_log
from replay.system.database import MEMORY_LIMIT


def forecast(
    store: PathLike,
    out: PathLike | None = None,
    *,
    metric: str | None = None,
    depth: int | None = None,
    rankings: int = ForecastDesign.rankings,
    inputs: Tables = None,
    overlap: float = ForecastDesign.overlap,
    queries: int = ForecastDesign.queries,
    variance_model: Variances = None,
    methods: Methods = None,
    seed: int = 0,
    gamma: float = Options.gamma,
    click_model: str = Options.click_model,
    target_error: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    daily_impressions: float | None = None,
    impressions: int = 5_000,
    repeats: int = 30,
    memory_limit: str = MEMORY_LIMIT,
) -> Results:
    """Fit users to a log, and run comparison methods on them as they would run live.

    Unlike a replay, this needs no ranking to have been logged. The input rankings are those of
    `inputs`, else the most shown, else made-up challengers to the usual order.

    Args:
        store: A folder that `replay import` made.
        out: The folder to write the results and their page to. An interrupted run resumes from
            there. In Python it is optional.
        metric: The value to compare: a value column, or `clicks`. By default it is the store's
            first.
        depth: The number of positions in a ranking. By default it is 3, or the log's longest if
            that is less.
        rankings: The number of input rankings for each query.
        inputs: Named input rankings, every ranker's lists, or a TREC run. In Python it can also be
            a table, or `{query: {name: items}}`.
        overlap: The share of a made-up input ranking that stays in place.
        queries: How many of the most shown queries to run.
        variance_model: A model from `replay train-variance`, or a table of item and variance. In
            Python it can also be a `VarianceModel` or a mapping.
        methods: The methods to run, such as `ab`, `dirv` or `dirv:gamma=0.1`; `paper`; `all`; or
            your own as `FILE.py:CLASS`. By default they are those of docs/methods.md. In Python the
            list can also hold instances of a `Method`.
        seed: One seed gives one result, on any number of cores.
        gamma: DIRV's weight on showing the input rankings.
        click_model: DIRV's click model: `cascade` or `pbm`.
        target_error: The binary error at which traffic is compared. By default it is A/B's final
            one.
        jobs: The number of cores to use. By default it is all of them.
        scheduler: The address of a Dask cluster to run on.
        daily_impressions: The daily traffic of one test, by which times are also given in days.
        impressions: The impressions that each method gets.
        repeats: The number of independent repeats. More give smaller standard errors.
        memory_limit: The memory that DuckDB may use. Past that, its work spills to disk.

    Returns:
        `Results`, which prints as the answer and its table.

    Raises:
        ReplayError: If an argument is out of range, or the log has too few clicks to fit users to.

    Example:
        >>> short = {"impressions": 500, "repeats": 8}
        >>> results = replay.forecast("replay-demo/store", methods="ab,dirv", **short)
        >>> 0 <= results.summary["methods"]["dirv"]["forecast_error"][-1] <= 1
        True
    """
    settings = RunSettings(
        tuple(resolve(methods)), impressions, repeats, seed, Options(gamma, click_model)
    )
    goals = Goals(target_error, daily_impressions)
    design = ForecastDesign(rankings=rankings, overlap=overlap, queries=queries)
    with running(out, jobs, scheduler) as start:
        log = open_store(store, metric, variance_model, memory_limit)
        record = forecast_log(log, settings, design, depth, inputs, goals, start)
        return publish(record, "forecast", "query", out)
