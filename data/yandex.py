"""Turn the Yandex sample that comes with PyClick into a log.

    python data/yandex.py trainSample yandex.parquet
    replay import yandex.parquet --store yandex

The sample has no times, so its metrics are `clicks` and `last_click`: 1 for the click that ended
its impression, a usual sign of satisfaction. Impressions are numbered in the order of the file.
"""

from pathlib import Path

import polars as pl

SCHEMA = pl.Schema(
    {
        "impression": pl.Int64(),
        "query": pl.String(),
        "items": pl.List(pl.String),
        "clicked_items": pl.List(pl.String),
        "last_click": pl.List(pl.Float64),
    }
)


def _ids(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def convert(source: Path) -> pl.DataFrame:
    """Records are `query<TAB>shown ids : clicked ids in time order`, and end with `;`."""
    records = [record.strip() for record in source.read_text("utf-8-sig").split(";")]
    rows = []
    for number, record in enumerate(filter(None, records), 1):
        query, _, rest = record.partition("\t")
        shown, colon, clicked = rest.partition(":")
        if not colon or not _ids(shown):
            raise ValueError(f"record {number} is not `query<TAB>ids : clicked ids`")
        clicks = _ids(clicked)
        last = [float(place == len(clicks)) for place in range(1, len(clicks) + 1)]
        rows.append((number, query.strip(), _ids(shown), clicks, last))
    if not rows:
        raise ValueError("it has no records")
    return pl.DataFrame(rows, SCHEMA, orient="row")


if __name__ == "__main__":
    from recipe import main  # A script finds its neighbours without the folder's name.

    main(convert, "Turn the Yandex sample into a Parquet log.", "the file trainSample")
