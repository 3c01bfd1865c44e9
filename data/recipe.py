"""The command line that the recipes share: a source, and the Parquet file to write."""

import argparse
from collections.abc import Callable
from pathlib import Path

import polars as pl


def main(convert: Callable[[Path], pl.DataFrame], description: str, source: str) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("source", type=Path, help=source)
    parser.add_argument("target", type=Path, help="the Parquet file to write")
    arguments = parser.parse_args()
    try:
        convert(arguments.source).write_parquet(arguments.target, mkdir=True)
    except (OSError, ValueError, pl.exceptions.PolarsError) as error:
        cause = str(error).splitlines()[0]
        parser.error(f"{arguments.source}: {cause}. data/README.md says where to get the files.")
