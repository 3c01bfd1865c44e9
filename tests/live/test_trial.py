"""`Trial`'s rankings and records."""

import json
import subprocess
import sys
from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from replay.live.draws import draws
from replay.live.trial import METHODS
from replay.methods import mixing
from replay.methods.base import Options
from replay.methods.catalogue import BUILT_IN
from replay.methods.comparison import BLANK, Comparison, Impression, filled

#: By depth, what `enumerated` showed in release 1128774.
RELEASED_PAGES = {
    3: "abx cbx xcb cbx xac bxa",
    4: "abxd cbxy xdcy cbxy yxdb cyxa",
    6: "acxefd cbxyzw yfdwbx cbxyzw wyefdb ezxfcd",
}

NAMES = ["old", "new"]
LONG = [*"abcdefghij"]


def test_draws_are_as_the_manual_says():
    """`printf 'spring\\037user\\037u3\\0370' | sha256sum` starts with these digits."""
    assert next(draws("spring", "user", "u3")) == 0xA043A9EE / 2**32


def test_it_loads_nothing_heavy():
    code = (
        "import replay, sys; replay.Trial('t', ['a', 'b'], 'tdm').show({'a': [1], 'b': [2]}, 1);"
        "sys.exit(bool({'numba', 'duckdb', 'polars', 'numpy'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


class Replayed:
    """Gives compiled code's uncompiled form the draws of a trial."""

    def __init__(self, key):
        self.random = draws(key).__next__


@pytest.mark.parametrize(
    ("method", "rule", "teams"),
    [
        ("tdm", mixing.team_draft, 2),
        ("tdm", mixing.team_draft, 3),
        ("pairs", mixing.competitive_pairs, 2),
    ],
)
@settings(max_examples=400)
@given(data=st.data(), depth=st.integers(1, 6), key=st.text(max_size=3))
def test_both_forms_of_a_rule_agree(method, rule, teams, data, depth, key):
    any_list = st.lists(st.sampled_from("abcdefg"), unique=True, max_size=depth)
    lists = [data.draw(any_list) for _ in range(teams)]
    page, earners = rule(lists, depth, draws(key))

    comparison = Comparison.of([filled(items, depth) for items in lists])
    state, impression = BUILT_IN[method].start(comparison, Options()), Impression.empty(depth)
    state.choose(impression, Replayed(key))
    shown = comparison.named(impression.items)
    assert [item for item in shown if not item.startswith(BLANK)] == page

    impression.values[: len(page)] = worth = 2.0 ** np.arange(len(page))
    state.observe(impression)
    owed = [sum(worth[[earner == team for earner in earners]]) for team in range(teams)]
    assert state.credit.sums[0].tolist() == owed


@pytest.mark.parametrize("method", ["tdm", "pairs"])
@pytest.mark.parametrize("short", [[], ["x"], ["x", "y"], ["b", "a", "x"], ["a"]])
def test_a_short_list_neither_shortens_the_page_nor_loses_to_blind_clicks(method, short):
    trial, credit = replay.Trial("t", NAMES, method), Counter()
    for impression in range(2_000):
        ranking, record = trial.show({"old": LONG, "new": short}, impression)
        assert len({*ranking}) == 10
        for position, (item, team) in enumerate(zip(ranking, record["teams"], strict=True), 1):
            assert team is None or item in record["lists"][team]
            credit[team] += 1 / position / 2_000
    assert credit["old"] == pytest.approx(credit["new"], abs=0.07)


@pytest.mark.parametrize(
    "method", ["tdm", "pairs", "balanced", "probabilistic", "optimized", "ppm"]
)
def test_an_experiment_fills_the_page_too(method):
    experiment = replay.Experiment(NAMES, method, by="ranker")
    for short in ([], ["x", "y"]):
        assert len({*experiment.next(inputs={"old": LONG, "new": short}).ranking}) == 10
    assert sorted(experiment.next(inputs={"old": ["a"], "new": ["b"]}).ranking) == ["a", "b"]
    assert experiment.next(inputs={"old": [], "new": []}).ranking == ()


def test_ticket_ids_of_two_experiments_differ():
    one, other = (replay.Experiment({"a": ["x"], "b": ["y"]}, "ab") for _ in range(2))
    other.next()
    with pytest.raises(replay.ReplayError, match="Ticket"):
        other.report(one.next().id, {})


def test_a_user_keeps_a_ranker_and_the_split_holds():
    trial, lists = replay.Trial("t", NAMES, split={"old": 4, "new": 1}), {"old": [1], "new": [2]}
    first, second = ([trial.show(lists, n, user).ranking for user in range(3_000)] for n in (1, 2))
    assert first == second
    assert first.count([2]) / 3_000 == pytest.approx(0.2, abs=0.025)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "lists",
    [
        {"old": [*"abc"]},
        {"old": [*"aab", None], "new": np.array([7, 8])},
        {"old": [*"ab"], "new": "ab"},
    ],
)
def test_faulty_lists_give_a_ranking_and_a_note(method, lists):
    trial = replay.Trial("t", NAMES, method, depth=2)
    for impression in range(8):
        ranking, record = trial.show(lists, impression, query="\ud800")
        assert len({*ranking}) == 2
        assert "list of" in record["notes"][0]
        assert json.loads(json.dumps(record)) == record


@pytest.fixture
def schedule(save):
    entry = {"inputs": {"old": ["a"], "new": ["b"]}, "rankings": [["b"]], "shares": [1]}
    return save(json.dumps({"format": 1, "method": "dirv", "queries": {"q": entry}}), "s.json")


def test_a_schedule_holds_only_for_its_query_and_lists(schedule):
    trial, lists = replay.Trial("t", NAMES, "dirv", schedule=schedule), {"old": "a", "new": "b"}
    lists = {name: [item] for name, item in lists.items()}
    assert {trial.show(lists, n, query="q").ranking[0] for n in range(20)} == {"b"}
    assert trial.show(lists, 1, query="r").record["notes"] == ["no schedule for this query"]
    stale = trial.show({"old": ["c"], "new": ["d"]}, 1, query="q").record
    assert stale["notes"] == ["the schedule is for other lists"]
    assert stale["items"] == stale["lists"][stale["ranker"]]


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("}}}", "", "cannot be read"),
        ("[1]", "[0.5]", "add up"),
        ('[["b"]]', '[["z"]]', "no input ranking"),
        ('"format": 1', '"format": 2', "Upgrade"),
        ("new", "other", "for the rankers"),
    ],
)
def test_a_damaged_schedule_fails_at_the_start(schedule, old, new, phrase):
    schedule.write_text(schedule.read_text().replace(old, new))
    with pytest.raises(replay.ReplayError, match=phrase):
        replay.Trial("t", NAMES, "dirv", schedule=schedule)


@pytest.mark.parametrize(
    "settings",
    [
        {"rankers": ["a"]},
        {"method": "pairs", "rankers": [*"abc"]},
        {"split": {"old": 1}},
        {"method": "tdm", "split": {"old": 1, "new": 1}},
        {"depth": 0},
    ],
)
def test_a_wrong_set_up_fails_at_the_start(settings):
    with pytest.raises(replay.ReplayError):
        replay.Trial(**{"name": "t", "rankers": NAMES} | settings)


def test_a_set_of_rankers_and_missing_ids():
    names = {f"ranker {n}" for n in range(8)}
    lists = dict.fromkeys(names, LONG)
    as_set, as_list = (replay.Trial("t", rankers) for rankers in (names, sorted(names)))
    assert all(as_set.show(lists, n) == as_list.show(lists, n) for n in range(20))
    record = as_set.show(lists, None, float("nan")).record
    assert (record["user"], len(record["impression"])) == (None, 32)
    assert "no impression id" in record["notes"][0]


def test_the_record_has_the_split_and_the_context():
    trial = replay.Trial("t", NAMES, split={"old": 95, "new": 5})
    context = {"device": "phone", "latency_ms": np.float32(83), "age": float("nan")}
    record = json.loads(json.dumps(trial.show({}, 1, context=context).record, allow_nan=False))
    assert record["split"] == {"old": 0.95, "new": 0.05}
    assert record["context"] == {"device": "phone", "latency_ms": 83, "age": None}


def test_exploring_draws_each_item_by_its_rank_and_from_below_the_depth():
    trial = replay.Trial("t", ["live"], depth=2, explore=0.25)
    shown = [trial.show({"live": [*"abcd"]}, n, "one user") for n in range(20_000)]
    assert {(*one.ranking,) for one in shown if not one.record["explored"]} == {("a", "b")}
    first = Counter(one.ranking[0] for one in shown if one.record["explored"])
    assert first.total() == pytest.approx(5_000, rel=0.05)
    shares = [first[item] / first.total() for item in "abcd"]
    assert shares == pytest.approx([12 / 25, 6 / 25, 4 / 25, 3 / 25], abs=0.02)


@pytest.mark.parametrize("method", ["decomposed", "learned"])
def test_a_method_that_shows_ab_traffic_is_served_as_ab_is(method):
    lists, options = {"old": [*"abc"], "new": [*"cde"]}, {"split": {"old": 3, "new": 1}}
    own, plain = (replay.Trial("t", [*lists], name, **options) for name in (method, "ab"))
    for n in range(50):
        expected = plain.show(lists, n, n % 7).record | {"method": method}
        assert own.show(lists, n, n % 7).record == expected


@pytest.mark.parametrize("method", ["ab", "tdm", "enumerated"])
@pytest.mark.parametrize("assign", ["user", "impression"])
def test_assign_says_whether_a_user_keeps_a_ranking(method, assign):
    lists = {"old": [*"abc"], "new": [*"cde"]}
    trial = replay.Trial("t", [*lists], method, depth=3, assign=assign)
    seen = {(*trial.show(lists, n, "u", "q").ranking,) for n in range(30)}
    assert (len(seen) == 1) == (assign == "user")


def test_a_method_that_adapts_is_served_by_impression_only():
    with pytest.raises(replay.ReplayError, match='assign="impression"'):
        replay.Trial("t", ["old", "new"], "dirv", assign="user")


def test_top_enumerates_the_first_positions_and_a_ranker_gives_the_rest():
    lists = {"old": [*"abcdefgh"], "new": [*"cbxyzwvu"]}
    with pytest.raises(replay.ReplayError, match="top=3.*top=10"):
        replay.Trial("t", [*lists], "enumerated")
    trial = replay.Trial("t", [*lists], "enumerated", depth=6, top=3)
    pages = [trial.show(lists, n).ranking for n in range(1_500)]
    assert {(*page[:3],) for page in pages} == {*permutations("abcx", 3)}
    for page in pages:
        rests = [[item for item in one if item not in page[:3]][:3] for one in lists.values()]
        assert page[3:] in rests


@pytest.mark.parametrize(("depth", "top"), [(3, None), (4, None), (6, 6)])
def test_enumerated_gives_the_released_rankings(depth, top):
    lists = {"old": [*"abcdefgh"], "new": [*"cbxyzwvu"]}
    trial = replay.Trial("t", [*lists], "enumerated", depth=depth, top=top)
    pages = " ".join("".join(trial.show(lists, n, "u").ranking) for n in range(6))
    assert pages == RELEASED_PAGES[depth]
