"""Turn one of the two SLAN tour A/B tests of Peska and colleagues into a log.

    python data/slantour.py 2018.parquet slantour.parquet
    replay import slantour.parquet --store slantour

The source has events, without impression ids or positions. The items that a user was shown in one
second are an impression. An opened item is a click on that user's latest showing of it.
"""

from pathlib import Path

import polars as pl

SHOWN, OPENED = "object_shown_in_list", "object_opened_from_list"


def convert(source: Path) -> pl.DataFrame:
    """The source has the columns serial, time, user, arm, event and item."""
    events = pl.read_parquet(source).sort("serial")
    shown = events.filter(event=SHOWN).unique(["user", "time", "item"], keep="first")
    showings = shown.select("user", "item", "serial", showing="serial").sort("serial")
    opened = events.filter(event=OPENED).join_asof(
        showings, on="serial", by=["user", "item"], check_sortedness=False
    )
    return (
        shown.sort("serial")
        .with_columns(clicked=pl.col("serial").is_in(opened["showing"].drop_nulls().implode()))
        .group_by("user", "time", maintain_order=True)
        .agg("clicked", impression=pl.first("serial"), ranker=pl.first("arm"), items="item")
    )


if __name__ == "__main__":
    from recipe import main  # A script finds its neighbours without the folder's name.

    main(convert, "Turn a SLAN tour test into a Parquet log.", "2018.parquet or 2020.parquet")
