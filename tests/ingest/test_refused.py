"""Input that an import refuses, with the place, the cause and a remedy."""

import io
import json
import tracemalloc

import polars as pl
import pytest

from tests.support import CLEAN

PARQUET = io.BytesIO()
pl.read_csv(io.StringIO(CLEAN)).write_parquet(PARQUET)
LISTS = "impression,items,clicks\n1,a|b,1|0\n"
LONG = {"impression": 1, "items": [*range(10_000)], "clicked_items": []}

CASES = {
    "empty value": (CLEAN.replace("12.5", ""), "1 click has", "--missing zero", "--missing mean"),
    "NaN values": (CLEAN.replace("12.5", "NaN").replace("30", "nan"), "2 clicks", "row 2"),
    "text value": (CLEAN.replace("30", "long"), "row 5", "'dwell'", "'long'"),
    "infinite value": (CLEAN.replace("30", "inf"), "row 5", "'dwell'", "finite"),
    "thousands or decimals": ('item,clicked,dwell\na,1,"1,234"\n', "row 2", "--decimal"),
    "day or month": ("item,clicked,time\na,0,01/02/2024\n", "row 2", "'time'", "--time-format"),
    "clicked is a word": (CLEAN.replace("d,0", "d,maybe"), "row 7", "'clicked'", "'maybe'"),
    "position is a fraction": (CLEAN.replace("hats,2", "hats,2.5e+00"), "row 7", "'position'"),
    "position is a word": (CLEAN.replace("hats,2", "hats,top"), "row 7", "'position'"),
    "empty id": (CLEAN.replace(",d,", ",,"), "row 7", "'item'", "empty"),
    "rounded id": (CLEAN.replace(",d,", ",1.23457E+18,"), "row 7", "rounded"),
    "two items at a position": (CLEAN + "i2,shoes,1,z,0,\n", "'i2'", "two items at position 1"),
    "item twice": (CLEAN + "i2,shoes,3,a,0,\n", "'i2'", "'a' twice"),
    "two queries": (CLEAN + "i2,hats,3,z,0,\n", "'i2'", "two queries"),
    "missing column": (CLEAN.replace("item", "thing"), "'thing'", "--map item=COLUMN"),
    "missing position": (CLEAN.replace("position", "where"), "'where'", "--map position="),
    "two columns for a role": ("item,doc_id,clicked\na,b,0\n", "'item', 'doc_id'", "--map item="),
    "unequal lists": (LISTS + "2,a|b|c,1|0\n", "row 3", "length 2", "length 3"),
    "empty": ("", "empty"),
    "only a header": (CLEAN.splitlines()[0], "no rows"),
    "cut in a row": (CLEAN[:-7], "row 7", "cut short"),
    "cut in a quote": (CLEAN + 'i4,"sho', "row 8", "cut short"),
    "cut Parquet": (PARQUET.getvalue()[:-20], "truncated"),
    "cut JSON": ('{"item": "a", "clicked": 0}\n{"item": "b", "cli', "row 2", "cut short"),
    "cut workbook": (b"PK\x03\x04 and no more", "xlsx"),
    "binary": (b"\x89PNG" + bytes(range(256)) * 8, "binary"),
    "long list": (json.dumps(LONG), "row 1", "the limit is 1,000"),
    "long ranking": (
        "impression,position,item,clicked\n" + "".join(f"1,{n},{n},0\n" for n in range(10_000)),
        "'1'",
        "limit of 1,000",
    ),
    "deep nesting": ('{"a":' * 5000 + "1" + "}" * 5000, "limit of 32"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_message_names_the_file_the_place_and_the_cause(refused, save, tmp_path, case):
    content, *phrases = CASES[case]
    message = refused("import", save(content).name, "--store", "new/store")
    assert [phrase for phrase in ["log.csv", *phrases] if phrase not in message] == [], message
    assert not (tmp_path / "new").exists()


def test_json_lines_below_a_stray_line(refused, save):
    path = save('# exported\n{"item": "a", "clicked": 0}\n', "log.jsonl")
    assert "log.jsonl, row 1:" in refused("import", path, "--store", "store")


@pytest.mark.parametrize("path", ["absent.csv", "logs/*.parquet"])
def test_a_path_that_matches_nothing(refused, path):
    assert f"{path} matches no file" in refused("import", path, "--store", "store")


@pytest.mark.parametrize(
    ("option", "phrase"),
    [
        ("--map=item=nope", "'position', 'item'"),
        ("--map=thing=item", "Unknown role"),
        ("--map=item", "ROLE=COLUMN"),
        ("--missing=drop", "zero, mean"),
        ("--encoding=klingon", "unknown"),
        ("--memory-limit=lots", "500MB"),
        ("--dwell-from-clicks", "click_time"),
        ("--sql=SELECT nope FROM source", "The view `source` has the columns"),
        ("--sql=DROP VIEW source", "one SELECT"),
    ],
)
def test_bad_options(refused, save, option, phrase):
    assert phrase in refused("import", save(CLEAN), "--store", "store", option)


def test_a_line_of_100_mb_is_refused_without_being_held(refused, save):
    path = save(b"item,clicked\n" + b"x" * 100_000_000)
    refused("import", "absent", "--store", "store")  # Loads the modules, which are not measured.
    tracemalloc.start()
    try:
        message = refused("import", path, "--store", "store")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "line 2:" in message
    assert "16 MiB" in message
    assert peak < 80_000_000
