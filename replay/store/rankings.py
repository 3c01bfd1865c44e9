"""How often each ranking was shown, in SQL."""

from replay.system.database import Relation

#: The positions of a ranking that a replay compares, unless told otherwise.
USUAL_DEPTH = 3


def by_popularity(
    rows: Relation, depth: int | None, within: str = "query", shown: str = "impressions"
) -> Relation:
    """A row for each `ranking`, cut to `depth`, with its `impressions` and its `place`.

    Place 1 is the most shown among the rankings that agree in the columns `within`. Ties go to the
    ranking whose item ids sort first. `shown` is SQL for the impressions that a row stands for.
    """
    cut = f"[:{depth}]" if depth else ""
    return f"""(
        SELECT *,
            row_number() OVER (PARTITION BY {within} ORDER BY impressions DESC, ranking) AS place
        FROM (
            SELECT {within}, items{cut} AS ranking, sum({shown})::BIGINT AS impressions
            FROM {rows} GROUP BY ALL))"""


def full_rankings(depth: int, rows: Relation = "rankings") -> Relation:
    """`by_popularity`, of those rows of the view `rankings` that reach the depth."""
    return by_popularity(f"(FROM {rows} WHERE len(items) >= {depth})", depth)
