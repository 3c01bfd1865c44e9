"""A file as people really save it gives the same store as the clean one."""

import codecs
import io
from datetime import datetime

import openpyxl
import polars as pl
import pytest

import replay
from tests.support import CLEAN, CLEAN_ROWS

HEADER, *LINES = CLEAN.splitlines()
FRAME = pl.read_csv(io.StringIO(CLEAN))


def with_query(query):
    return [(i, query if q == "shoes" else q, *rest) for i, q, *rest in CLEAN_ROWS]


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(CLEAN, id="clean"),
        pytest.param(CLEAN.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(CLEAN.replace("\n", "\r"), id="CR"),
        pytest.param(CLEAN.rstrip(), id="no final newline"),
        pytest.param(CLEAN.replace(",", "\t"), id="tabs"),
        pytest.param(CLEAN.replace(",", ", "), id="spaces after commas"),
        pytest.param(CLEAN.replace(",", ";").replace(".", ","), id="decimal commas"),
        pytest.param("sep=;\n" + CLEAN.replace(",", ";"), id="declared delimiter"),
        pytest.param("Search log, March\n\n" + CLEAN, id="title"),
        pytest.param(CLEAN.replace("\n", "\n\n,,,,,\n"), id="empty rows"),
        pytest.param("\n".join([HEADER, *reversed(LINES)]), id="rows reversed"),
        pytest.param("\n".join([HEADER, *LINES[:2], HEADER, *LINES[2:]]), id="header repeated"),
        pytest.param(CLEAN.replace(HEADER, HEADER.upper().replace(",", " , ")), id="header case"),
    ],
)
def test_text_files(imported, content):
    assert imported(content) == CLEAN_ROWS


@pytest.mark.parametrize(
    ("query", "encoding", "mark"),
    [
        ("café", "utf-8", b""),
        ("café", "utf-8", codecs.BOM_UTF8),
        ("靴下", "utf-16-le", codecs.BOM_UTF16_LE),
        ("靴下", "utf-16-be", codecs.BOM_UTF16_BE),
        ("café", "utf-16-le", b""),
        ("café", "utf-16-be", b""),
    ],
)
def test_encodings(imported, query, encoding, mark):
    assert imported(mark + CLEAN.replace("shoes", query).encode(encoding)) == with_query(query)


def test_encoding_option_settles_a_guess(imported, caplog):
    content = CLEAN.replace("shoes", "обувь").encode("cp1251")
    assert imported(content, encoding="cp1251") == with_query("обувь")
    assert "guess" not in caplog.text


def test_usual_names_are_recognised_and_the_mapping_is_printed(imported, caplog, tmp_path):
    header = "Impression ID,Query,Rank,docId,is_click,Dwell Time"
    assert imported(CLEAN.replace(HEADER, header)) == CLEAN_ROWS
    assert "position='Rank', item='docId'" in caplog.text
    assert replay.sql(tmp_path / "store", "FROM log").columns[-1] == "dwell_time"


def test_a_file_without_a_header(imported):
    roles = ("impression", "query", "position", "item", "clicked", "value")
    mapping = {role: str(number) for number, role in enumerate(roles, 1)}
    assert imported("\n".join(LINES), header=False, map=mapping) == CLEAN_ROWS


@pytest.mark.parametrize(
    ("yes", "no"),
    [("true", "false"), ("TRUE", "FALSE"), ("yes", "no"), ("1.0", "0.0"), ("3", "0"), ("1", "")],
)
def test_spellings_of_clicked(imported, yes, no):
    flags = pl.when(pl.col("clicked") == 1).then(pl.lit(yes)).otherwise(pl.lit(no))
    assert imported(FRAME.with_columns(clicked=flags).write_csv()) == CLEAN_ROWS


@pytest.mark.parametrize("position", [pl.col("position") - 1, pl.col("position") * 5])
def test_positions_from_zero_or_with_gaps(imported, position):
    assert imported(FRAME.with_columns(position)) == CLEAN_ROWS


@pytest.mark.parametrize("form", ["{:.18e}", "{:.0E}"])
def test_positions_in_scientific_notation(imported, form):
    texts = pl.Series([form.format(position) for position in FRAME["position"]])
    assert imported(FRAME.with_columns(position=texts).write_csv()) == CLEAN_ROWS


def test_positions_as_text_are_ordered_as_numbers(imported):
    texts = sorted(str(number) for number in range(1, 21))
    frame = pl.DataFrame({"impression": "i", "position": texts, "item": texts, "clicked": False})
    assert imported(frame, "item, position") == [(str(n), n) for n in range(1, 21)]


@pytest.mark.parametrize("write", [pl.DataFrame.write_csv, pl.DataFrame.write_ndjson])
def test_ids_stay_text_after_many_plain_rows(imported, write):
    odd = ["007", "7", "1234567890123456789", "1234567890123456788", "NA", "null", "nan", "1e3"]
    items = ["7"] * 100_000 + odd
    frame = pl.DataFrame({"item": items, "clicked": 0}).with_row_index("impression")
    found = dict(imported(write(frame), "impression::INT, item"))
    assert [found[number] for number in range(100_000, len(items))] == odd


def test_files_are_matched_by_name_and_nothing_is_rounded(imported, tmp_path):
    whole = FRAME[2:].with_columns(pl.col("dwell").cast(pl.Int32))
    whole.write_parquet(tmp_path / "a.parquet")
    FRAME[:2].select(reversed(FRAME.columns)).write_parquet(tmp_path / "b.parquet")
    assert imported(tmp_path / "*.parquet") == CLEAN_ROWS


def test_hive_partitions_give_their_column_as_text(imported, save, tmp_path):
    for query, part in FRAME.group_by("query"):
        folder = tmp_path / "log" / f"query={query[0].replace('shoes', '007')}"
        part.drop("query").write_parquet(folder / "part-0.parquet", mkdir=True)
    save("", "log/_SUCCESS")
    assert imported(tmp_path / "log") == with_query("007")


@pytest.mark.parametrize(
    "convert", [pl.DataFrame.lazy, pl.DataFrame.to_arrow, pl.DataFrame.to_pandas]
)
def test_tables_from_python(imported, convert):
    assert imported(convert(FRAME)) == CLEAN_ROWS


def test_a_workbook_with_a_title_and_a_sheet_of_notes(imported, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Exported on Monday"])
    sheet = book.create_sheet("log")
    for row in [["Search log"], [], FRAME.columns, *FRAME.rows()]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    assert imported(tmp_path / "log.xlsx") == CLEAN_ROWS


@pytest.mark.parametrize(
    "time",
    [
        "2024-03-25T10:30:00",
        "2024-03-25 10:30:00Z",
        "2024-03-25T19:30:00+09:00",
        "1711362600",
        "1711362600000",
        "45376.4375",
        "25/03/2024 10:30",
        "3/25/2024 10:30 AM",
    ],
)
def test_spellings_of_one_instant(imported, time):
    found = imported(f"impression,item,clicked,time\n1,a,0,{time}\n", "time")
    assert found == [(datetime(2024, 3, 25, 10, 30),)]


def test_time_format_settles_day_and_month(imported):
    found = imported("item,clicked,time\na,0,01/02/2024\n", "time", time_format="%m/%d/%Y")
    assert found == [(datetime(2024, 1, 2),)]


@pytest.mark.parametrize("text", ['a "b", c', "<b>", "=1+1", "'; DROP TABLE log; --", "[x]*?"])
def test_hostile_text_stays_text(tmp_path, text):
    folder, column = tmp_path / text, f"doc {text}"
    frame = FRAME.with_columns(query=pl.lit(text), item=pl.col("item") + text)
    folder.mkdir()
    frame.rename({"item": column}).write_csv(path := folder / "log.csv", include_header=True)
    replay.import_log(path, folder / "store", map={"item": column})
    found = replay.sql(folder / "store", "SELECT DISTINCT query, item FROM log ORDER BY item")
    assert found.rows() == [(text, item + text) for item in "abcd"]
    assert replay.sql(folder / "store", "SELECT sum(impressions) FROM rankings").item() == 3


def test_a_workbook_with_two_logs_needs_a_sheet(imported, tmp_path):
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, FRAME[:2]), (book.create_sheet("March"), FRAME)):
        for row in [rows.columns, *rows.rows()]:
            sheet.append(row)
    book.save(path := tmp_path / "log.xlsx")
    with pytest.raises(replay.ReplayError, match="--sheet"):
        imported(path)
    assert imported(path, sheet="March") == CLEAN_ROWS
