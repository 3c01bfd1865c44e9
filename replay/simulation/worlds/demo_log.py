"""A synthetic news log, shaped like the one that the paper describes.

Each query is a topic on a day, with five articles. Three input rankings get a fifth of its traffic
each, and the other 57 orderings of three articles share the rest. Readers do not follow the
cascade: they look at each position with a fixed chance, and often read more than one article.
"""

from itertools import permutations
from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator

from replay.ingest.formats.tables import SYNTHETIC

QUERIES, IMPRESSIONS_PER_QUERY = 30, 33_334
ARTICLES, DEPTH, INPUTS = 5, 3, 3
#: By position, the chance of looking at the article.
LOOK = np.array([0.95, 0.7, 0.5])
#: After a click, the chance of looking at a later article shrinks by this factor.
FATIGUE = 0.7
#: Seconds of reading for 1,000 characters.
PACE = {"business": 40, "culture": 34, "politics": 44, "science": 50, "sport": 26, "travel": 30}
#: The standard deviation of log dwell time.
SPREAD = {"blog": 0.9, "magazine": 0.7, "newspaper": 0.6, "wire": 0.45}


def _articles(number: int, topic: str, rng: Generator) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "item": [f"article-{number * ARTICLES + index + 1:03d}" for index in range(ARTICLES)],
            "category": topic,
            "media": rng.choice([*SPREAD], ARTICLES),
            "content_length": rng.lognormal(7.3, 0.4, ARTICLES).astype(int),
            "title_length": rng.integers(20, 80, ARTICLES),
        }
    )


def _impressions(number: int, articles: pl.DataFrame, size: int, rng: Generator) -> pl.DataFrame:
    topic, day = articles["category"][0], number // len(PACE)
    attraction = rng.uniform(0.05, 0.45, ARTICLES)
    typical = PACE[topic] * articles["content_length"].to_numpy() / 1000
    typical *= rng.lognormal(0, 0.15, ARTICLES)
    spread = np.array([SPREAD[media] for media in articles["media"]])

    orderings = rng.permutation(np.array([*permutations(range(ARTICLES), DEPTH)]))
    shares = np.full(len(orderings), 0.4 / (len(orderings) - INPUTS))
    shares[:INPUTS] = 0.6 / INPUTS
    shown = orderings[rng.choice(len(orderings), size, p=shares)]
    clicked = np.zeros(shown.shape, bool)
    earlier_clicks = np.zeros(size, int)
    for position in range(DEPTH):
        looks = (LOOK[position] * FATIGUE ** np.arange(DEPTH))[earlier_clicks]
        clicked[:, position] = rng.random(size) < looks * attraction[shown[:, position]]
        earlier_clicks += clicked[:, position]
    dwell = np.round(typical[shown] * rng.lognormal(0, spread[shown]), 1)
    milliseconds = np.sort(rng.integers(0, 86_400_000, size)) + day * 86_400_000
    return pl.DataFrame(
        {
            "impression": np.repeat(np.arange(size) + number * size + 1, DEPTH),
            "query": f"{topic}, day {day + 1}",
            "position": np.tile(np.arange(1, DEPTH + 1, dtype=np.int8), size),
            "item": articles["item"].gather(shown.ravel()),
            "clicked": clicked.ravel(),
            "time": np.datetime64("2024-03-04", "ms") + np.repeat(milliseconds, DEPTH),
            "dwell": pl.Series(np.where(clicked, dwell, np.nan).ravel(), nan_to_null=True),
        }
    )


def write_demo_log(
    log: Path,
    features: Path,
    seed: int = 0,
    queries: int = QUERIES,
    impressions_per_query: int = IMPRESSIONS_PER_QUERY,
) -> None:
    """Write the log and its articles' features."""
    rng, topics = np.random.default_rng(seed), [*PACE]
    articles = [_articles(number, topics[number % len(topics)], rng) for number in range(queries)]
    shown = (_impressions(n, five, impressions_per_query, rng) for n, five in enumerate(articles))
    write_synthetic(pl.concat(shown), log)
    write_synthetic(pl.concat(articles), features)


def write_synthetic(rows: pl.DataFrame, path: Path) -> None:
    """As a Parquet file that says that it is synthetic."""
    rows.write_parquet(path, metadata={SYNTHETIC.decode(): "true"})
