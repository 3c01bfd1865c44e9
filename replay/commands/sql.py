"""`replay sql`."""

from typing import Annotated

import polars as pl

from replay import limits
from replay.commands import flags
from replay.commands.flags import Flag
from replay.errors import check_count
from replay.notices import logger
from replay.store import views
from replay.store.manifest import SYNTHETIC_WARNING, Store
from replay.store.querying import answer, named_queries, resolve_query
from replay.store.rankings import USUAL_DEPTH
from replay.system.database import MEMORY_LIMIT
from replay.system.files import PathLike


def sql(
    store: Annotated[PathLike | None, Flag("STORE", "The store to ask.", positional=True)] = None,
    query: Annotated[
        str | None, Flag("QUERY_OR_NAME", "SQL, a named query, or a .sql file.", positional=True)
    ] = None,
    *,
    metric: flags.Metric = None,
    depth: flags.Depth = USUAL_DEPTH,
    memory_limit: flags.MemoryLimit = MEMORY_LIMIT,
) -> pl.DataFrame:
    """Answer a SELECT statement, a named query or a .sql file. Without one, list the named ones.

    `metric` is the `value` in the view `scored`, and `depth` is `getvariable('depth')`. The named
    queries use both.
    """
    if store is None or query is None:
        about = {
            name: text.splitlines()[0].removeprefix("-- ") for name, text in named_queries().items()
        }
        return pl.DataFrame({"name": [*about], "answers": [*about.values()]})
    check_count("--depth", depth, 1, limits.RANKING_ITEMS)
    opened, text = Store.open(store), resolve_query(query)
    if opened.synthetic:
        logger.info(SYNTHETIC_WARNING)
    with views.read(opened, memory_limit) as connection:
        return answer(connection, opened, text, opened.metric(metric), depth)
