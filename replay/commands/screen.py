"""`replay screen`."""

from typing import Annotated

from replay.commands import flags
from replay.commands.flags import Flag
from replay.commands.output import claim, publish
from replay.compare.question import Question
from replay.compare.scope import scope_of
from replay.ingest.formats.tables import Data
from replay.report.display import Results
from replay.results.record import Record
from replay.screen.screen import screen_proposals
from replay.store import views
from replay.store.filtering import parse_time
from replay.store.manifest import Store
from replay.system.database import MEMORY_LIMIT
from replay.system.progress import progress

_LISTS = Flag("FILE", "The proposals' lists, and the live ones.", repeatable=True, required=True)


def screen(
    store: flags.StorePath,
    out: flags.OptionalOut = None,
    *,
    inputs: Annotated[Data, _LISTS],
    control: flags.Control = None,
    metric: flags.Metric = None,
    since: flags.Since = None,
    until: flags.Until = None,
    where: flags.Where = None,
    memory_limit: flags.MemoryLimit = MEMORY_LIMIT,
) -> Results:
    """Predict the lift of rankers that no user has seen, and say which are worth a test.

    A ranker that has lists in `inputs` and no traffic in the log is a proposal. The log must be of
    an A/B test, or of one ranker with `Trial(explore=...)`.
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
