"""Which impressions a question is about, as the views `test` and `history`.

Both have the columns of the view `pages`, and `__unit`: a hash of what was assigned to a ranker.
"""

import re

import duckdb

from replay.analysis.question import Question
from replay.errors import ReplayError
from replay.notices import listed
from replay.store.manifest import Store
from replay.store.views import draw_of, unit_of
from replay.system.database import Connection, is_resource_error, literal
from replay.system.read_only import check_select

_EXAMPLE = "Write a condition such as \"query LIKE 'tent%'\"."


def _checked_condition(connection: Connection, where: str) -> str:
    """Users' SQL, as one expression in brackets that only reads."""
    condition = f"({where}\n)"
    columns = [column for column in connection.sql("FROM pages").columns if column[:2] != "__"]
    try:
        check_select(connection, f"SELECT {condition} FROM pages", "--where")
        duckdb.SQLExpression(where)  # It refuses text that closes our brackets.
        types = connection.sql(f"SELECT {condition} FROM pages WHERE {condition}").types
        connection.execute(f"SELECT count(*) FROM pages WHERE {condition}")  # A cast may fail.
    except duckdb.Error as error:
        if is_resource_error(error):
            raise
        raise ReplayError(
            f"--where is no condition on this store: {str(error).splitlines()[0]} {_EXAMPLE} The "
            f"columns are {', '.join(columns)}. `import --map segment=COLUMN` keeps one more."
        ) from None
    if [str(kind) for kind in types] != ["BOOLEAN"]:
        raise ReplayError(f"--where is no condition: it is not true or false. {_EXAMPLE}")
    return condition


def selects_on_outcomes(store: Store, where: str | None) -> bool:
    """Whether `where` reads what a ranker can change, so that the arms are no longer alike."""
    words = re.findall(r"\w+", re.sub(r"'[^']*'", "", where or "").lower())
    return bool({*words} & {"clicked", "items", "positions", *store.metrics})


def create_scope(connection: Connection, store: Store, question: Question) -> None:
    if not store.has_time and (question.since or question.until):
        raise ReplayError(
            f"{'--since' if question.since else '--until'} needs times, and {store.path} has "
            "none. Import the log again with --map time=COLUMN."
        )
    conditions = ["true"]
    if question.where is not None:
        conditions.append(_checked_condition(connection, question.where))
    if question.until:
        conditions.append(f"time < TIMESTAMP '{question.until}'")
    draw = "hash(impression)" if "user" in store.labels else draw_of(store, question.metric)
    rows = f"SELECT *, {unit_of(store, draw)} AS __unit FROM pages WHERE {' AND '.join(conditions)}"
    since = f"time >= TIMESTAMP '{question.since}'" if question.since else "true"
    connection.execute(f"CREATE OR REPLACE TEMP VIEW test AS {rows} AND {since}")
    connection.execute(f"CREATE OR REPLACE TEMP VIEW history AS {rows} AND NOT ({since})")


def check_one_trial(connection: Connection, store: Store) -> None:
    """Each trial assigns its users afresh, so two cannot be read out as one."""
    if "trial" in store.labels:
        sql = "SELECT DISTINCT trial FROM test WHERE trial IS NOT NULL ORDER BY 1 LIMIT 5"
        trials = [trial for (trial,) in connection.execute(sql).fetchall()]
        if len(trials) > 1:
            raise ReplayError(
                f"{store.path} holds several trials: {listed(trials)}. Choose one, as with --where "
                f'"trial = {literal(trials[0])}"'
            )
