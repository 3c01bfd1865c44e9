"""What warehouses, spreadsheets and programs write, and what is easily misread."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
from datetime import datetime, timedelta

import deltalake
import openpyxl
import polars as pl
import pyarrow as pa
import pytest

import replay
from replay.ingest.formats.svmlight import read_letor
from tests.support import CLEAN, CLEAN_ROWS

FRAME = pl.read_csv(io.StringIO(CLEAN))


def lines(*records):
    return "\n".join(map(json.dumps, records))


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def workbook(*rows, change=lambda part: part):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    with zipfile.ZipFile(content) as archive:
        return zipped(**{name: change(archive.read(name)) for name in archive.namelist()})


def strict(part):
    for kind in (b"spreadsheetml", b"officeDocument"):
        usual = b"http://schemas.openxmlformats.org/%s/2006/" % kind
        part = part.replace(usual, b"http://purl.oclc.org/ooxml/%s/" % kind)
    return part


PACKED = {
    "log.csv.gz": gzip.compress(CLEAN.encode(), mtime=0),
    "log.csv.zst": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "log.csv.bz2": bz2.compress(CLEAN.encode("utf-16"), 1),
    "log.csv.xz": lzma.compress(CLEAN.encode()),
    "log.zip": zipped(**{"log/log.csv": CLEAN, "__MACOSX/._log.csv": "x"}),
}
FORMS = {
    "Arrow file": FRAME.write_ipc(None).getvalue(),
    "Arrow stream": FRAME.write_ipc_stream(None).getvalue(),
    "Strict xlsx": workbook(FRAME.columns, *FRAME.rows(), change=strict),
    "R": "\n".join(
        f'"{n}"\t' * (n > 0) + line.replace(",", "\t") for n, line in enumerate(CLEAN.split())
    ),
    "backslash N": CLEAN.replace("0,\n", "0,\\N\n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_containers_and_dialects(imported, form):
    assert imported(FORMS[form]) == CLEAN_ROWS


@pytest.mark.parametrize("name", PACKED)
def test_the_ending_says_how_a_file_is_packed(imported, refused, save, name):
    assert "ending" in refused("import", save(PACKED[name]), "--store", "store")
    assert "truncated" in refused("import", save(PACKED[name][:-12], name), "--store", "store")
    assert imported(PACKED[name], name=name) == CLEAN_ROWS


@pytest.mark.parametrize(
    ("content", "quotes", "queries"),
    [
        ('query,items,clicks\n"27\\" screen, 4\\"",a|b,1|0\n', "backslash", ['27" screen, 4"']),
        ('query,items,clicks\n"C:\\",a|b,1|0\n', None, ["C:\\"]),
        (
            'query\titems\tclicks\n"red\ta\t1\nboots\ta\t0\ntv 55"\tc\t0\n',
            "none",
            ['"red', "boots", 'tv 55"'],
        ),
        ('query\titems\tclicks\n"two\nlines"\ta\t1\n', None, ["two\nlines"]),
        ('query, items, clicks\n"a, b", "x", 1\n', None, ["a, b"]),
    ],
)
def test_quotes(imported, content, quotes, queries):
    if quotes:
        with pytest.raises(replay.ReplayError, match=f"--quotes {quotes}"):
            imported(content)
    rows = imported(content, "query", quotes=quotes)
    assert [query for (query,) in dict.fromkeys(rows)] == queries


@pytest.mark.parametrize(
    ("cell", "items"),
    [
        ("[np.int64(7), np.int64(12)]", ["7", "12"]),
        ("[np.str_('7'), np.str_('a (b)')]", ["7", "a (b)"]),
        ("(7,)", ["7"]),
        ("array([ 7, 12], dtype=int32)", ["7", "12"]),
    ],
)
def test_lists_as_python_prints_them(imported, cell, items):
    found = imported(f'items,clicked_items\n"{cell}",[7]\n', "item, clicked")
    assert found == [(item, item == "7") for item in items]


def test_backslash_n_is_no_item(imported):
    assert imported("item_1,item_2,click_1,click_2\na,\\N,1,0\n", "item") == [("a",)]


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_durations_are_seconds(imported, unit):
    dwell = pl.Series([[timedelta(seconds=12)]], dtype=pl.List(pl.Duration(unit)))
    log = pl.DataFrame({"items": [["a"]], "clicked": [[True]], "dwell": dwell})
    assert imported(log, "dwell") == [(12.0,)]


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("form", ["json", "xlsx"])
def test_a_typed_number_beside_a_decimal_comma(imported, form, decimal):
    rows = [("item", "clicked", "dwell"), (1.5, 1, 1.234), ("b", 1, "12,5")]
    records = (dict(zip(rows[0], row, strict=True)) for row in rows[1:])
    content = workbook(*rows) if form == "xlsx" else lines(*records)
    assert imported(content, "item, dwell", decimal=decimal) == [("1.5", 1.234), ("b", 12.5)]


@pytest.mark.parametrize("saved", [b"<v />", b"<v>0</v>"])
@pytest.mark.parametrize("row", [("a", 1, "=B2/1000"), ("=B2+1", 1, 5)])
def test_a_formula_that_was_never_calculated(refused, save, row, saved):
    def change(part):
        return part.replace(b"<v></v>", saved).replace(b"<v />", saved)

    path = save(workbook(("item", "clicked", "dwell"), row, change=change), "log.xlsx")
    assert re.search("row 2, column .*=.*formula", refused("import", path, "--store", "s"))


def test_a_json_id_is_the_same_as_12_and_as_12_point_0(imported):
    log = lines(
        {"items": [12, 7], "clicked_items": [12.0]},
        {"items": [12.0, "x"], "clicked_items": []},
        {"items": [10**20], "clicked_items": [10**20], "more": {"a": 1}},
    )
    expected = [("12", True), ("7", False), ("12", False), ("x", False), (str(10**20), True)]
    assert imported(log, "item, clicked") == expected


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_a_late_fault_is_placed_in_its_row(refused, save, ending):
    frame = pl.DataFrame({"item": "a", "clicked": 1, "dwell": ["1"] * 20_000 + ["long"]})
    content = frame.write_csv() if ending == "csv" else "\n" + frame.write_ndjson()
    content = content.replace("\n", "\n\n", 7)
    assert "row 20009, column 'dwell'" in refused("import", save(content), "--store", "store")


def test_a_fault_far_into_a_large_file_stops_its_import(refused, save):
    """By then, the first batches of rows have been read and written."""
    rows = "".join(f"{n},{'item ' * 40},0\n" for n in range(400_000))
    log = save(f"impression,item,clicked\n{rows}x,y,0,surplus\n")
    assert "row 400002" in refused("import", log, "--store", "store")


def test_strings_stored_as_binary(imported):
    log = pl.DataFrame({"query": ["café".encode()], "items": [["né".encode()]], "clicks": [[1]]})
    assert imported(log, "query, item") == [("café", "né")]


@pytest.mark.parametrize("key", ["search query", "search-query", "file_index"])
def test_names_that_are_special_to_a_reader(imported, tmp_path, key):
    for (query,), part in FRAME.with_columns(file_row_number=9).group_by("query"):
        part.drop("query").write_parquet(tmp_path / "log" / f"{key}={query}/0.parquet", mkdir=True)
    assert imported(tmp_path / "log", map={"query": key}) == CLEAN_ROWS


def test_a_delta_table_has_only_its_current_rows(imported, refused, save, tmp_path):
    deltalake.write_deltalake(table := tmp_path / "delta", FRAME.with_columns(dwell=1.0).to_arrow())
    deltalake.write_deltalake(table, FRAME.to_arrow(), mode="overwrite")
    assert imported(table) == CLEAN_ROWS
    assert f"Name its folder, {table}" in refused("import", table / "*.parquet", "--store", "other")
    save("{}", "ice/metadata/v1.metadata.json")
    assert "Iceberg" in refused(
        "import", save(CLEAN, "ice/data/0.csv").parents[1], "--store", "other"
    )


@pytest.mark.parametrize(
    "time",
    [
        "20240501T120000.123Z",
        "2024-05-01T12:00:00,123Z",
        "2024-05-01 05:00:00.123 -0700",
        "2024-05-01 14:00:00.123 CEST",
        "2024-05-01 12:00:00.123 UTC",
        "2024-05-01 13:00:00.123 Europe/London",
    ],
)
def test_times(imported, time):
    found = imported(f'item,clicked,time\na,0,"{time}"\n', "time")
    assert found == [(datetime(2024, 5, 1, 12, 0, 0, 123_000),)]


def test_one_column_may_spell_its_times_in_many_ways(imported):
    times = ["12:00", "12:00:00+00", "14:00:00+02:00", "06:30:00-0530", "14:00:00 CEST"]
    log = "item,clicked,time\n" + "".join(f"a,0,2024-05-01 {time}\n" for time in times)
    assert imported(log, "time") == [(datetime(2024, 5, 1, 12),)] * len(times)


def test_a_day_that_does_not_exist_is_refused(imported):
    with pytest.raises(replay.ReplayError, match="row 3.*--time-format"):
        imported("item,clicked,time\na,0,2024-02-29 12:00:00\na,0,2024-02-30 12:00:00\n")


def test_an_ambiguous_zone_is_refused_with_a_remedy_that_works(imported):
    log = "item,clicked,time\na,0,2024-05-01 13:00:00 BST\n"
    with pytest.raises(replay.ReplayError, match="row 2.*BST.*--sql") as refusal:
        imported(log)
    assert imported(log, "time", sql=str(refusal.value).split('"')[-2]) == [
        (datetime(2024, 5, 1, 12),)
    ]


@pytest.mark.parametrize(
    ("query", "encoding"), [("обувь", "cp1251"), ("靴下", "cp932"), ("Größe €", "cp1252")]
)
def test_a_code_page_is_asked_for(imported, query, encoding):
    content = CLEAN.replace("shoes", query).encode(encoding)
    with pytest.raises(replay.ReplayError, match=r"line 2.*--encoding cp1252"):
        imported(content)
    assert imported(content, "query", encoding=encoding)[0] == (query,)


def test_letor_labels_as_floats_and_for_unjudged_documents(save):
    (query,) = read_letor([save("0.0 qid:1 1:5\n-1 qid:1 1:6\n2.0 qid:1 1:7\n", "part.txt")])
    assert query.relevance.tolist() == [0, 2]


def test_an_interval_is_printed(cli, store):
    printed = cli("sql", store, "SELECT INTERVAL 90 SECOND AS a, [INTERVAL 1 DAY] AS b").out
    assert printed.split()[-3:] == ["0:01:30", '["1', 'day"]']


def test_sql_from_a_file_reaches_the_click_table_and_nested_columns(imported, save):
    shown = lines({"impression": 1, "page": {"hits": [{"id": "a"}, {"id": "b"}]}})
    sql = """SELECT impression, [hit.id FOR hit IN page.hits] AS items, [doc] AS clicked_items
        FROM source JOIN clicks USING (impression) WHERE "page.hits.id"[1] = 'a'"""
    options = {"clicks": save("impression,doc\n1,b\n", "c.csv"), "sql": str(save(sql, "my.sql"))}
    assert imported(shown, "item, clicked", **options) == [("a", False), ("b", True)]


HIT = {"impression": 1, "items": ["a", "b"], "clicked_items": ["b"]}


@pytest.mark.parametrize(
    "records",
    [
        [{"took": 3, "hits": {"hits": [{"_id": "x", "_source": HIT}]}}],
        [{"_id": "x", "_source": HIT}],
        [{"index": {"_index": "searches"}}, HIT],
    ],
    ids=["response", "hit", "bulk"],
)
def test_a_search_engines_wrapping_is_taken_off(imported, records):
    found = imported(lines(*records), "item, clicked", name="log.jsonl")
    assert found == [("a", False), ("b", True)]


def test_each_row_may_repeat_the_clicked_item(imported):
    log = "impression,position,item,clicked_item\n1,1,a,b\n1,2,b,b\n2,1,a,\n2,2,b,\n"
    assert [clicked for (clicked,) in imported(log, "clicked")] == [False, True, False, False]


def test_revenue_on_the_rows_of_clicks_is_in_one_currency(imported):
    log = "impression,item,clicked,revenue,currency\n1,a,1,5,EUR\n2,a,1,700,JPY\n"
    with pytest.raises(replay.ReplayError, match="EUR.*JPY"):
        imported(log)
