"""Turn Open Psychometrics' Fisher Temperament Inventory into a log.

    python data/fti.py data.csv fti.parquet
    replay import fti.parquet --store fti

Each person rated 56 statements, in an order that was drawn for them. Statement n goes to the query
(n − 1) mod 14, whose four statements are ranked in the order in which the person met them. A click
is an answer of 3 or 4, and `dwell` is the seconds that it took, up to 60. Everyone saw every
statement, so the values are real and there is no browsing.
"""

from pathlib import Path

import polars as pl

STATEMENTS, QUERIES, MOST_SECONDS = 56, 14, 60


def convert(path: Path) -> pl.DataFrame:
    """The columns QnA, QnI and QnE are statement n's answer, its place, and its milliseconds."""
    people = pl.read_csv(path, separator="\t", infer_schema_length=None)
    is_sound = pl.all_horizontal(pl.col(r"^Q\d+A$").is_between(1, 4), pl.col(r"^Q\d+E$") > 0)
    people = people.filter(is_sound).with_row_index("user")
    answers = pl.concat(
        people.select(
            "user",
            query=pl.lit((n - 1) % QUERIES),
            items=pl.lit(f"Q{n}"),
            place=f"Q{n}I",
            clicked=pl.col(f"Q{n}A") >= 3,
            dwell=(pl.col(f"Q{n}E") / 1000).clip(0, MOST_SECONDS) * (pl.col(f"Q{n}A") >= 3),
        )
        for n in range(1, STATEMENTS + 1)
    )
    ranked = answers.sort("user", "query", "place").drop("place")
    return ranked.group_by("user", "query", maintain_order=True).all().with_row_index("impression")


if __name__ == "__main__":
    from recipe import main  # A script finds its neighbours without the folder's name.

    main(convert, "Turn the FTI answers into a Parquet log.", "the file data.csv")
