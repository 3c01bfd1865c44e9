"""Turn the SEME study of Epstein, Robertson, Lazer and Wilson into a log.

    python data/seme.py FOLDER seme.parquet
    replay import seme.parquet --store seme

Each person saw one of three rankings of 30 pages, by group. The experiment is the query, the group
is the ranker, and `dwell` is the seconds on a page. The last rows of each experiment come from one
group, so only its first 1,170 rows are kept.
"""

from pathlib import Path

import polars as pl

PEOPLE, ORDERS = "bias_alerts_clean.tsv", "Search_Order_by_Group_Database.tsv"
RANDOMISED_ROWS = 1_170


def convert(folder: Path) -> pl.DataFrame:
    """The columns Clicks and Timer go by page. Row g of `ORDERS` has group g's pages in order."""
    orders = [line.split() for line in (folder / ORDERS).read_text("utf-8-sig").splitlines()]
    people = pl.read_csv(folder / PEOPLE, separator="\t", infer_schema=False, encoding="utf8-lossy")
    people = people.with_row_index("impression", 1)
    people = people.filter(pl.int_range(pl.len()).over("ExpName") < RANDOMISED_ROWS)
    return pl.concat(
        people.filter(GroupNumber=str(group)).select(
            "impression",
            user="impression",
            query="ExpName",
            ranker=pl.lit(f"group {group}"),
            items=pl.lit(pages),
            clicked=pl.concat_list(pl.col(f"Clicks{page}").cast(int) > 0 for page in pages),
            dwell=pl.concat_list(pl.col(f"Timer{page}").cast(float) for page in pages),
        )
        for group, pages in enumerate(filter(None, orders), 1)
    ).sort("impression")


if __name__ == "__main__":
    from recipe import main  # A script finds its neighbours without the folder's name.

    main(
        convert, "Turn the SEME study into a Parquet log.", f"the folder with {PEOPLE} and {ORDERS}"
    )
