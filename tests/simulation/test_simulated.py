import numpy as np
import polars as pl
import pytest

import replay
from replay.ingest.formats.svmlight import read_letor
from replay.methods.comparison import Impression
from replay.simulation.worlds.demo_log import write_demo_log
from replay.simulation.worlds.ec import Shop
from replay.simulation.worlds.simulated import Design
from replay.simulation.worlds.users import USERS
from tests.support import agrees, final

METHODS = ["ab", "tdm", "dirv-no-var-pred", "dirv-no-err-corr", "dirv"]
#: Final errors of METHODS from a separate implementation, with 300 to 400 repeats.
EC = {
    0.0: (0.042, 0.290, 0.034, 0.030, 0.032),
    0.4: (0.052, 0.281, 0.032, 0.037, 0.028),
    0.8: (0.068, 0.297, 0.031, 0.042, 0.033),
}
LETOR = {
    "OHSUMED": (0.091, 0.320, 0.064, 0.046, 0.076),
    "MQ2008": (0.073, 0.309, 0.055, 0.036, 0.048),
}
LINES = "".join(f"{n % 3} qid:1 1:{n} 2:{-n} 3:{n % 7} # doc {n}\n" for n in range(25))


def disagreeing(results, figures):
    pairs = zip(METHODS, figures, strict=True)
    return {m: final(results, m) for m, figure in pairs if not agrees(final(results, m), figure)}


@pytest.mark.parametrize("overlap", EC)
@pytest.mark.slow
def test_ec_agrees_with_the_reference_figures(overlap):
    results = replay.simulate("ec", overlap=overlap, methods=METHODS, repeats=200)
    assert not disagreeing(results, EC[overlap])
    assert results.summary["noise_floor"] == 0


@pytest.mark.parametrize("name", LETOR)
@pytest.mark.slow
def test_letor_agrees_with_the_reference_figures(public, name):
    results = replay.simulate("letor", public(f"letor/{name}"), methods=METHODS, repeats=200)
    assert not disagreeing(results, LETOR[name])


@pytest.mark.parametrize("user", USERS)
def test_the_truth_is_what_users_do_on_average(user):
    world, rng = Shop(Design(user)).environment(np.random.default_rng(0)), np.random.default_rng(1)
    impression, totals, most_clicks = Impression.empty(10), [], 0
    impression.show(world.comparison.inputs[0])
    for _ in range(20_000):
        world.users.answer(impression, rng)
        totals.append(impression.values.sum())
        most_clicks = max(most_clicks, impression.clicked.sum())
    assert abs(np.mean(totals) - world.truth[0]) < 3.5 * np.std(totals) / 20_000**0.5
    assert (most_clicks > 1) == (user in ("pbm", "dbn", "onward", "redundant", "halo"))


def test_overlap_is_the_share_of_items_in_all_rankings():
    inputs = Shop(Design(overlap=0.6)).environment(np.random.default_rng(0)).comparison.inputs
    assert len(set.intersection(*map(set, inputs.tolist()))) == 6


def test_letor_can_count_clicks(save):
    flags = {"features": [1, 2], "methods": "ab", "repeats": 1, "depth": 1, "metric": "clicks"}
    rows = replay.simulate("letor", save(LINES, "part.txt"), **flags).shown.drop_nulls("name")
    assert rows["truth"].is_between(0, 1).all()
    assert rows["estimate"].to_list() == pytest.approx(rows["truth"].to_list(), abs=0.03)


def test_news_resamples_the_values_and_click_rates_of_a_store(tmp_path):
    log = pl.DataFrame(
        {"item": [*"aaaabb"], "clicked": [1, 1, 0, 0, 1, 1], "dwell": [2, 6, 0, 0, 9, 11]}
    )
    store = replay.import_log(log, tmp_path / "store").store
    results = replay.simulate("news", store, depth=2, methods="ab", rankings=20, repeats=1)
    # b is always clicked, and is worth 10. Half of the time a is, and is worth 4.
    assert set(results.shown["truth"].drop_nulls()) == {0.5 * 4 + 0.5 * 10, 10}
    with pytest.raises(replay.ReplayError, match=" 2 .* 10.*--depth"):
        replay.simulate("news", store)


def test_letor_files_as_saved(save):
    saved = save(("# part 1\n\n" + LINES).replace("\n", "\r\n").encode("utf-16"), "saved.txt")
    (query,) = read_letor([saved])
    assert query.relevance[:4].tolist() == [0, 1, 2, 0]
    assert query.columns([3, 2])[8].tolist() == [1, -8]
    results = replay.simulate("letor", saved, features=[1, 3], methods="ab", repeats=1)
    assert results.shown["name"].to_list() == ["feature 1", "feature 3", None]


@pytest.mark.parametrize(
    ("content", "features", "phrase"),
    [
        (LINES + "1 qid:1 1:high\n", "1,2", "part.txt, line 26: '1:high'"),
        (LINES + "1 1:0.5 2:1\n", "1,2", "part.txt, line 26"),
        (LINES, "1,9", "part.txt has no feature 9"),
        (LINES, "bm25", "feature ids"),
        (LINES[: LINES.index("1 qid:1 1:19")], "1,2", "qid 1 in part.txt, has 19"),
    ],
)
def test_bad_letor_input(refused, save, content, features, phrase):
    name = save(content, "part.txt").name
    assert phrase in refused("simulate", "letor", name, "--out", "out", "--features", features)


def test_the_demo_log_is_seeded_covers_every_ordering_and_breaks_the_cascade(news, tmp_path):
    coverage = replay.sql(news, "coverage")
    assert coverage["logged"].to_list() == coverage["orderings"].to_list()
    assert replay.sql(news, "cascade_departure")["ruled_out"][1] > 0.1
    for name in "ab":
        write_demo_log(tmp_path / name, tmp_path / "items", 3, 2, 100)
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
