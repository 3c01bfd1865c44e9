"""Turn the ballots of the 2015 City Council election of Cambridge, Massachusetts, into a log.

    python data/cambridge.py ballots.csv cambridge.parquet
    replay import cambridge.parquet --store cambridge

The ballots printed 23 names in rotated order. Style s is taken to begin with candidate s + 1, which
is inferred from the votes. Style 0 has twice the ballots of any other, and is left out. A click is
a name that was ranked, and its `value` is 1 over its best rank, a scale that we chose.
"""

from pathlib import Path

import polars as pl

CANDIDATES = 23


def convert(path: Path) -> pl.DataFrame:
    """V2 less 10,000 is a ballot's style, and a cell such as C14[1] gives candidate 14 rank 1."""
    ballots = pl.read_csv(path, infer_schema=False)
    marks = pl.concat_str(pl.all(), separator=" ", ignore_nulls=True)
    ballots = ballots.select(style=pl.col("V2").cast(int) - 10_000, marks=marks)
    ballots = ballots.filter(pl.col("style") > 0).with_row_index("ballot")
    votes = ballots.select("ballot", vote=pl.col("marks").str.extract_all(r"C\d+\[\d+\]"))
    number = pl.col("vote").str.extract_all(r"\d+").cast(pl.List(int))
    votes = votes.explode("vote").select("ballot", item=number.list[0], rank=number.list[1])
    best = votes.group_by("ballot", "item").agg(value=1 / pl.col("rank").min())
    names = ballots.join(pl.DataFrame({"place": range(CANDIDATES)}), how="cross")
    names = names.with_columns(item=(pl.col("style") + pl.col("place")) % CANDIDATES + 1)
    names = names.join(best, on=["ballot", "item"], how="left").sort("ballot", "place")
    # The file's order is not that of the voting, so the ballots get no ids.
    return (
        names.group_by("ballot", maintain_order=True)
        .agg("value", items="item", clicked=pl.col("value").is_not_null())
        .drop("ballot")
    )


if __name__ == "__main__":
    from recipe import main  # A script finds its neighbours without the folder's name.

    main(convert, "Turn the Cambridge ballots into a Parquet log.", "the file ballots.csv")
