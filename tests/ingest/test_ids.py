"""An id is the same id however it was typed, and a placeholder is nobody and nothing."""

import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from tests.support import rows_of

DAY = "impression_id,user_id,item_id,click\n"


@pytest.mark.parametrize("how", ["together", "appended", "with --sql"])
def test_users_are_the_same_with_and_without_an_ending(save, tmp_path, how):
    days = [save(DAY + "a,7,1,1\nb,8,1,0\n", "1.csv"), save(DAY + "c,7.0,1,1\nd,,1,0\n", "2.csv")]
    for files in days if how == "appended" else [days]:
        sql = "FROM source" if how == "with --sql" else None
        replay.import_log(files, tmp_path / "store", append=True, sql=sql)
    assert rows_of(tmp_path / "store", "user") == [("7",), ("8",), ("7",), (None,)]


def test_a_column_that_mixes_the_forms_keeps_them(imported):
    assert imported(DAY + "a,7,7,1\nb,7.0,7.0,0\n", "user, item") == [("7", "7"), ("7.0", "7.0")]


def test_a_search_for_a_number_stays_as_it_was_typed(imported):
    assert imported("query,item,clicked\n2.0,a,1\n", "query") == [("2.0",)]


def test_a_float_that_has_lost_digits_is_refused(imported):
    with pytest.raises(replay.ReplayError, match="rounded as a number"):
        imported(DAY + "a,9007199254740994.0,1,1\n")


def test_clicks_that_are_floats_find_their_items(imported, save):
    shown = "impression,position,item\n1,1,11\n1,2,12\n2,1,11\n"
    clicks = save("impression,item\n1,12.0\n2,11.0\n2,\n", "clicks.csv")
    assert imported(shown, "clicked", clicks=clicks) == [(False,), (True,), (True,)]


def test_a_clicked_id_beside_empty_cells(imported):
    log = "impression,position,item,clicked_item\n1,1,11,12.0\n1,2,12,12.0\n2,1,11,\n"
    assert imported(log, "clicked") == [(False,), (True,), (False,)]


@pytest.mark.parametrize("word", ["NA", "null", "nan", "None"])
def test_guests_are_no_user(imported, word):
    assert imported(DAY + f"a,{word},NA,1\nb,7,1,0\n", "user, item") == [(None, "NA"), ("7", "1")]


@pytest.mark.parametrize("number", ["0", "-1"])
@pytest.mark.parametrize(("shown", "is_user"), [(6, True), (60, False)])
def test_zero_is_a_user_unless_it_is_far_busier(imported, number, shown, is_user):
    users = [number] * shown + [str(1 + n % 10) for n in range(40)]
    log = DAY + "".join(f"{n},{user},a,0\n" for n, user in enumerate(users))
    assert ((number,) in imported(log, "user")) == is_user
    # A small day is judged as the earlier ones were.
    found = imported(DAY + f"z,{number},a,0\n", "user", name="later.csv", append=True)
    assert found[-1] == (number if is_user else None,)


LISTS = "impression,items,clicks\n"


@pytest.mark.parametrize(
    "log",
    [
        LISTS + '1,"[11, 12, 13]","[0, 1, 0]"\n2,"[13, -1, -1]","[1, 0, 0]"\n',
        LISTS + '1,"[11, 12, 13, -1]","[0, 1, 0, -1]"\n2,"[13, -1, -1, -1]",[1]\n',
        LISTS + "1,[11. 12. 13.],[0. 1. 0.]\n2,[13. nan nan],[ 1. nan nan]\n",
        LISTS + "1,11|12|13|0,0|1|0|0\n2,13|0|0|0,1|0|0|0\n",
        "impression,items,clicked_items\n1,11 12 13,12 -1\n2,13,13 -1\n",
        "impression,item_1,item_2,item_3,clicked_item\n1,11,12.0,13.0,12\n2,13,,,13\n",
    ],
)
def test_padding_is_no_item(imported, log):
    found = imported(log, "item, clicked")
    assert found == [("11", False), ("12", True), ("13", False), ("13", True)]


def test_a_single_zero_at_the_end_is_an_item(imported):
    assert imported(LISTS + "1,1|0,0|1\n", "item") == [("1",), ("0",)]


@pytest.mark.parametrize(
    ("lists", "padding", "items"),
    [("1,0|1|2,0|0|0\n2,1|0|0,0|0|0\n", "0", 4), ("1,1|-1,0|1\n", "none", 2)],
)
def test_padding_that_is_in_doubt_is_asked_about(imported, lists, padding, items):
    with pytest.raises(replay.ReplayError, match=f"--padding.{padding}"):
        imported(LISTS + lists)
    assert len(imported(LISTS + lists, padding=padding)) == items


def ways_to_write(log):
    """`log` has a user, who may be None, the items and the clicks of each impression."""
    long = [
        (number, user, position, item, int(click), 10.5 * position if click else None)
        for number, (user, items, clicks) in enumerate(log)
        for position, (item, click) in enumerate(zip(items, clicks, strict=False), 1)
    ]
    names = ["impression_id", "user_id", "position", "item_id", "click", "dwell"]
    frame = pd.DataFrame(long, columns=names).apply(pd.to_numeric)
    polars = pl.DataFrame(long, dict.fromkeys(names, pl.Int64) | {"dwell": float}, orient="row")
    yield frame.to_csv()
    yield frame.to_csv(index=False, na_rep="NA")
    yield frame.astype(float).to_csv(index=False, sep="\t")
    yield frame.assign(dwell=pd.to_timedelta(frame.dwell, unit="s")).to_csv(index=False)
    yield frame.to_json(orient="records", lines=True)
    yield frame.to_parquet()
    yield polars.write_csv()
    yield polars.cast(float).write_ndjson()
    np.savetxt(text := io.StringIO(), frame.to_numpy(float), delimiter=",", header=",".join(names))
    yield text.getvalue()
    for padding in (-1, np.nan):
        arrays = frame.groupby("impression_id").agg(
            user_id=("user_id", "first"),
            items=("item_id", lambda items, p=padding: str(np.array([*items, p, p, p][:4]))),
            clicks=("click", lambda clicks: str(np.array([*clicks, 0, 0, 0][:4], float))),
            dwell=("dwell", lambda dwell: str(np.array([*dwell, 0, 0, 0][:4]))),
        )
        yield arrays.to_csv()


IMPRESSION = st.tuples(
    st.none() | st.integers(1, 10**9),
    st.lists(st.integers(5, 99), min_size=1, max_size=4, unique=True),
    st.lists(st.booleans(), min_size=4, max_size=4),
)


@settings(max_examples=4)
@given(st.lists(IMPRESSION, min_size=2, max_size=6), st.booleans())
def test_pandas_polars_and_numpy_give_one_store(log, has_guests):
    log = [(7, [5, 6], [True, False])] + [(u if has_guests else u or 1, *rest) for u, *rest in log]
    expected = [
        (str(number), user and str(user), str(item), click, 10.5 * position if click else None)
        for number, (user, items, clicks) in enumerate(log)
        for position, (item, click) in enumerate(zip(items, clicks, strict=False), 1)
    ]
    for content in ways_to_write(log):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "log").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
            store = replay.import_log(path, Path(folder) / "store").store
            assert rows_of(store, "impression, user, item, clicked, dwell") == expected, content
