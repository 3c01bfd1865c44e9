"""`replay sql` and the named queries, on a log small enough to work by hand."""

import csv
import io
import json

import pytest

import replay
from tests.support import contents

LOG = """\
impression,query,items,clicks,dwell
1,q,a|b,1|1,10|2
2,q,a|b,1|0,20|0
3,q,a|b,0|1,0|6
4,q,a|b,0|0,0|0
5,q,b|a,0|0,0|0
"""
WRITES = "WITH x AS (COPY (SELECT 1) TO 'store/manifest.json')"


@pytest.fixture
def tiny(imported, tmp_path):
    imported(LOG)
    return tmp_path / "store"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("coverage", {"orderings": [2], "logged": [2], "logged_40_times": [0]}),
        ("click_rate_by_position", {"click_rate": [0.4, 0.4], "click_rate_se": [0.06**0.5] * 2}),
        ("value_by_item", {"item": ["a", "b"], "mean": [15, 4], "variance": [50, 8]}),
        # The totals of a|b are 12, 20, 6 and 0.
        ("ab_means", {"mean": [9.5, 0], "high": [9.5 + 1.96 * (73 / 4) ** 0.5, None]}),
        ("cascade_departure", {"rate_first": [0.4, 1 / 3], "ruled_out": [0, 0.5]}),
    ],
)
def test_named_queries(tiny, name, expected):
    found = replay.sql(tiny, name, depth=2)
    for column, values in expected.items():
        assert found[column].to_list() == pytest.approx(values)


def test_named_queries_are_listed(cli, tiny):
    assert cli("sql").out == cli("sql", tiny).out
    assert "cascade_departure" in cli("sql").out


def test_the_views_have_their_documented_columns(tiny):
    columns = {view: replay.sql(tiny, f"FROM {view}").columns for view in ("log", "rankings")}
    assert columns == {
        "log": ["impression", "query", "item", "position", "clicked", "dwell"],
        "rankings": ["query", "items", "impressions"],
    }


def test_a_query_from_a_file(tiny, save):
    path = save("\ufeff-- mine\nSELECT count(*) FROM log;\n", "mine.sql")
    assert replay.sql(tiny, str(path)).item() == 10


def test_pivot(tiny):
    sql = "PIVOT (SELECT item, position FROM log) ON position USING count(*) ORDER BY item"
    assert replay.sql(tiny, sql).rows() == [("a", 4, 1), ("b", 1, 4)]


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM rankings",
        "DROP VIEW log",
        "COPY (SELECT 1) TO 'store/manifest.json'",
        "SELECT 1; COPY (SELECT 1) TO 'store/manifest.json'",
        "COPY (PIVOT log ON position) TO 'store/manifest.json'",
        "ATTACH 'store/index.duckdb' AS again",
        "EXPLAIN ANALYZE COPY (SELECT 1) TO 'store/manifest.json'",
        f"{WRITES} FROM x",
        f"SELECT (FROM ({WRITES} FROM x))",
        f"{WRITES} PIVOT x ON count",
        f"PIVOT (with/**/{WRITES[4:]} FROM x) ON count",
        f"DESCRIBE {WRITES} FROM x",
        f"FROM query($${WRITES} FROM x$$)",
        f'PIVOT (FROM main."QUERY" /* */ ($${WRITES} FROM x$$)) ON count',
        "FROM enable_logging(storage = 'file', storage_path = 'store')",
    ],
)
def test_sql_cannot_change_the_store(tiny, refused, save, sql):
    before = contents(tiny)
    refused("sql", tiny, sql)
    refused("import", save(LOG), "--store", "other", "--sql", sql)
    assert contents(tiny) == before


def test_mistakes_get_a_hint(tiny, refused):
    assert "'coverage'" in refused("sql", tiny, "covrage")
    assert "DESCRIBE impressions" in refused("sql", tiny, "SELECT nope FROM log")


def test_formats(cli, tiny):
    sql = """SELECT '=1+1' AS "a,b", '007' AS id, -2 AS n, ['x'] AS items, NULL AS nothing"""

    def printed(form):
        return cli("sql", tiny, sql, "--format", form).out

    row = {"a,b": "=1+1", "id": "007", "n": -2, "items": ["x"], "nothing": None}
    assert json.loads(printed("json")) == [row]
    assert [*csv.reader(io.StringIO(printed("csv")))] == [
        [*row],
        ["=1+1", "007", "-2", '["x"]', ""],
    ]
    assert [*csv.reader(io.StringIO(printed("spreadsheet")))][1][:3] == ["'=1+1", "'007", "-2"]
    assert printed("table").split()[-4:] == ["=1+1", "007", "-2", '["x"]']


def test_words_that_write_may_still_be_names_and_text(tiny):
    assert replay.sql(tiny, "SELECT 'COPY' AS copy, 1 AS update FROM range(1)").row(0) == (
        "COPY",
        1,
    )
    assert len(replay.sql(tiny, "PIVOT (SELECT 'copy' AS a, 1 AS query) ON a")) == 1


@pytest.mark.parametrize("text", ["a\r=1+1", "a\n=1+1", "\r=1+1", "a;=1+1", "\t=1"])
def test_no_text_starts_a_formula_in_a_spreadsheet(cli, tiny, text):
    printed = cli("sql", tiny, f"SELECT '{text}' AS a", "--format=spreadsheet").out
    for delimiter in ",;\t":
        _, (cell,) = csv.reader(io.StringIO(printed, newline=""), delimiter=delimiter)
        assert cell.lstrip("'") == text
        assert not cell.lstrip().startswith("=")
