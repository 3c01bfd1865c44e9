"""`replay screen`."""

from replay.api.output import claim, publish
from replay.api.types import PathLike, Tables, Time
from replay.live.compare.question import Question
from replay.live.compare.scope import scope_of
from replay.live.screen.screen import screen_proposals
from replay.report.display import Results
from replay.results.record import Record
from replay.store import views
from replay.store.filtering import parse_time
from replay.store.manifest import Store
from replay.system.database import MEMORY_LIMIT
from replay.system.progress import progress


def screen(
    store: PathLike,
    out: PathLike | None = None,
    *,
    inputs: Tables,
    control: str | None = None,
    metric: str | None = None,
    since: Time = None,
    until: Time = None,
    where: str | None = None,
    memory_limit: str = MEMORY_LIMIT,
) -> Results:
    """Predict the lift of rankers that no user has seen, and say which are worth a test.

    A ranker that has lists in `inputs` and no traffic in the log is a proposal. The log must be of
    an A/B test, or of one ranker with `Trial(explore=...)`.

    Args:
        store: A folder that `replay import` made.
        out: A folder for the report and summary.json.
        inputs: The lists of the proposals, and of the rankers that are live.
        control: The ranker to compare with. By default it is the one that was logged, or is named,
            as the control.
        metric: The value to compare: a value column, or `clicks`. By default it is the store's
            first.
        since: The first moment that counts.
        until: The first moment that does not count.
        where: A condition in SQL that impressions must meet.
        memory_limit: The memory that DuckDB may use. Past that, its work spills to disk.

    Returns:
        `Results`, whose `to_polars` has a row for each proposal.

    Raises:
        ReplayError: If `inputs` has no proposal, or does not fit the log.

    Example:
        >>> shop = replay.demo("out/shop", by="ranker")
        >>> lists = ["out/shop/synthetic_lists.parquet", "out/shop/synthetic_proposals.parquet"]
        >>> "lift" in replay.screen("out/shop/store", inputs=lists).to_polars().columns
        True
    """
    opened = Store.open(store)
    question = Question(
        metrics=[metric or opened.metric(None)],
        control=control,
        since=parse_time("--since", since),
        until=parse_time("--until", until),
        where=where,
    )
    with claim(out), views.read(opened, memory_limit, indexed=False) as db:
        with progress("Valuing the proposals"):
            scope = scope_of(db, opened, question, with_explored=True)
            result = screen_proposals(scope, inputs)
        return publish(Record(result), "screen", "ranker", out)
