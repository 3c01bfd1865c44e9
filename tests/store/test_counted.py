"""Flaws that an import accepts, counts and reports."""

import re

import pytest

import replay
from replay.store.manifest import COUNTS
from tests.support import CLEAN, CLEAN_ROWS

SHOWN = "\n".join(line.rsplit(",", 2)[0] for line in CLEAN.splitlines())


@pytest.fixture
def counts(tmp_path):
    return lambda: replay.inspect(tmp_path / "store")["counts"]


def test_two_clicks_on_an_item_are_one_with_their_values_added(imported, counts, caplog):
    assert imported(CLEAN + "i1,shoes,1,a,1,7.5\n")[0] == ("i1", "shoes", "a", 1, True, 20.0)
    assert counts() == {"repeated_clicks": 1}
    assert f"{COUNTS['repeated_clicks']}: 1" in caplog.text


def test_clicks_that_match_nothing_are_left_out(imported, counts, save):
    clicks = save("impression,item,dwell\ni1,a,12.5\ni2,a,30\ni3,a,1\ni3,z,1\ni9,a,1\n", "c.csv")
    assert imported(SHOWN, clicks=clicks) == CLEAN_ROWS
    assert counts() == {"clicks_not_shown": 2, "clicks_unknown_impression": 1}


def test_a_value_without_a_click_is_ignored(imported, counts):
    assert imported(CLEAN.replace("c,0,", "c,0,99")) == CLEAN_ROWS
    assert counts() == {"values_without_click": 1}


def test_an_exact_repeat_is_kept_once(imported, counts):
    assert imported(CLEAN + "i1,shoes,1,a,1,12.5\ni1,shoes,2,b,0,\n") == CLEAN_ROWS
    assert counts() == {"repeated_rows": 2}


def test_without_a_query_column_there_is_one_query(imported):
    assert imported("impression,item,clicked\n1,a,0\n2,b,1\n", "query") == [("all",), ("all",)]


def test_without_an_impression_column_each_row_is_a_ranking_of_one(imported, caplog):
    found = imported("item,clicked,dwell\na,1,5\na,1,5\nb,0,\n", "impression, position, dwell")
    assert found == [("1", 1, 5.0), ("2", 1, 5.0), ("3", 1, None)]
    assert "--map impression=" in caplog.text


@pytest.mark.parametrize(("rule", "value"), [("zero", 0.0), ("mean", 21.25)])
def test_missing_values_are_filled_on_request(imported, counts, rule, value):
    assert imported(CLEAN.replace("c,0,", "c,1,NaN"), "dwell", missing=rule)[4] == (value,)
    assert counts() == {"filled_values": 1}


def test_a_log_in_which_no_click_matches_is_refused(imported, save):
    with pytest.raises(replay.ReplayError, match="c.csv, row 2: impression '1', item '007'"):
        imported("impression,item\n1,7\n", clicks=save("impression,item\n1,007\n", "c.csv"))


def test_a_feature_that_is_nearly_a_number_is_reported(imported, save, caplog):
    imported(CLEAN, items=save("item,words\na,120\nb,80\nc,about 90\n", "items.csv"))
    assert re.search("'words'.*'about 90'", caplog.text)
