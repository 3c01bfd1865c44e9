"""The sums from which a picture of a log is drawn."""

import polars as pl

from replay.results.inspection import Picture
from replay.store import querying
from replay.store.index import full_rankings
from replay.store.manifest import Store
from replay.store.rare import rare_labels
from replay.system.database import Database

POSITIONS, BINS, QUERIES, RANKINGS = 50, 40, 8, 1000


def picture_of(db: Database, store: Store, metric: str, depth: int) -> Picture:
    querying.create_scored_view(db, store, metric, depth)
    named, time = querying.named_queries(), "time" if store.has_time else "NULL"
    values = f"""WITH worths AS (FROM (SELECT unnest(value) AS x FROM scored) WHERE x NOT NULL),
        span AS (SELECT min(x) AS low, approx_quantile(x, 0.99) - low AS reach,
            if(reach > 0, reach, 1) / {BINS} AS width FROM worths)
        SELECT low + width * least((x - low) // width, {BINS}).floor() AS start, width,
            count(*) AS clicks
        FROM worths, span GROUP BY ALL ORDER BY 1"""
    days = f"""SELECT {time}::DATE AS day, count(*) AS impressions FROM impressions
        WHERE day NOT NULL GROUP BY 1 ORDER BY 1"""
    frequent = f"""SELECT query, sum(impressions) AS size FROM rankings
        GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT {QUERIES}"""
    rankings = f"""SELECT query, place, impressions::BIGINT AS impressions
        FROM {full_rankings(depth)} JOIN ({frequent}) USING (query)
        WHERE place <= {RANKINGS} ORDER BY size DESC, query, place"""
    shown = db.sql(rankings).pl()
    labels = rare_labels(db, "impressions", shown["query"])
    return Picture(
        metric=metric,
        click_rate_by_position=db.sql(named["click_rate_by_position"]).pl()[:POSITIONS],
        value_by_position=db.sql(named["value_by_position"]).pl()[:POSITIONS],
        values=db.sql(values).pl(),
        days=db.sql(days).pl(),
        rankings=shown.with_columns(pl.col("query").replace(labels)),
    )
