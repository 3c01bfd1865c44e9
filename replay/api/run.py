"""`replay run`."""

from replay.api.output import publish
from replay.api.studies import named_inputs, open_store, running
from replay.api.types import Methods, PathLike, Tables, Time, Variances
from replay.engine.run_settings import RunSettings
from replay.errors import ReplayError, check_count, check_number
from replay.evaluation.replay import ReplayRequest, replay_log
from replay.evaluation.scores.summarise import Goals, with_duplicates
from replay.evaluation.selection.queries import SelectionRules
from replay.evaluation.size import LEAST_REPEATS, USUAL_IMPRESSIONS
from replay.methods.base import Options
from replay.methods.catalogue import resolve
from replay.report.display import Results
from replay.store.filtering import Filter, parse_time
from replay.system.database import MEMORY_LIMIT


def run(
    store: PathLike,
    out: PathLike | None = None,
    *,
    metric: str | None = None,
    lift: float | None = None,
    impressions: int | None = None,
    repeats: int | None = None,
    randomised: bool = False,
    depth: int = SelectionRules.depth,
    rankings: int = SelectionRules.rankings,
    inputs: Tables = None,
    min_impressions: int = SelectionRules.min_impressions,
    min_candidate: int = SelectionRules.min_candidate,
    variance_model: Variances = None,
    forecast_repeats: int = 0,
    since: Time = None,
    until: Time = None,
    where: str | None = None,
    methods: Methods = None,
    seed: int = 0,
    gamma: float = Options.gamma,
    click_model: str = Options.click_model,
    target_error: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    daily_impressions: float | None = None,
    memory_limit: str = MEMORY_LIMIT,
) -> Results:
    """Replay comparison methods on a log, and say which needs the least traffic.

    Each method may show only rankings that the log holds, and gets logged clicks and values back.
    The answer is for a test in which A/B detects a relative difference of `lift`. docs/replay.md
    explains the scores.

    Args:
        store: A folder that `replay import` made.
        out: The folder to write the results and their page to. An interrupted run resumes from
            there. In Python it is optional.
        metric: The value to compare: a value column, or `clicks`. By default it is the store's
            first.
        lift: Answer for a test in which A/B detects this relative difference. By default it is 0.1.
        impressions: Answer for a test with so many impressions for each query, in place of a
            `lift`.
        repeats: The runs of each method on each query. By default there are 32, and up to 320 where
            queries are few.
        randomised: The rankings were shown in a random order, though the ids only number the rows
            of a sorted file.
        depth: The number of positions in a ranking. What happened below them is dropped.
        rankings: The number of input rankings for each query.
        inputs: Named input rankings, every ranker's lists, or a TREC run. In Python it can also be
            a table, or `{query: {name: items}}`.
        min_impressions: The impressions that an input ranking needs in the log.
        min_candidate: The impressions that any other ranking needs, for a method to show it.
        variance_model: A model from `replay train-variance`, or a table of item and variance. In
            Python it can also be a `VarianceModel` or a mapping.
        forecast_repeats: Also forecast on fitted users, with so many repeats.
        since: The first moment that counts.
        until: The first moment that does not count.
        where: A condition in SQL that impressions must meet.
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
        memory_limit: The memory that DuckDB may use. Past that, its work spills to disk.

    Returns:
        `Results`, which prints as the answer and its table.

    Raises:
        ReplayError: If an argument is out of range, the store is damaged, or no query has enough
            impressions of enough rankings.

    Example:
        >>> results = replay.run("replay-demo/store", methods="ab,learned", repeats=8)
        >>> results.to_polars()["method"].to_list()
        ['ab', 'learned']
    """
    if lift is not None:
        check_number("--lift", lift, 0.0001, 10)
        if impressions is not None:
            raise ReplayError(
                "--lift and --impressions each set the size of the test. Leave one of them out."
            )
    check_count("--forecast-repeats", forecast_repeats, 0, 10**6)
    settings = RunSettings(
        methods=tuple(resolve(methods)),
        impressions=USUAL_IMPRESSIONS if impressions is None else impressions,
        repeats=LEAST_REPEATS if repeats is None else repeats,
        seed=seed,
        options=Options(gamma, click_model),
    )
    rules, goals = (
        SelectionRules(depth, rankings, min_impressions, min_candidate),
        Goals(target_error, daily_impressions),
    )
    only = Filter(parse_time("--since", since), parse_time("--until", until), where)
    with running(out, jobs, scheduler) as start:
        log = open_store(store, metric, variance_model, memory_limit, only)
        named = named_inputs(inputs, log.store, depth, memory_limit)
        request = ReplayRequest(
            rules, named, impressions, lift, repeats, randomised, forecast_repeats, goals
        )
        replayed = replay_log(log, settings, request, start)
        record = replayed.record
        if forecast_repeats:
            from replay.simulation.beside_replay import with_forecast  # It is slow to load.

            record = with_forecast(replayed, log)
        return publish(with_duplicates(record, replayed.duplicates), "run", "query", out)
