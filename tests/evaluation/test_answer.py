"""The answer of `run`, on synthetic users whose live behaviour is known."""

import json
import shlex
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import savings
from benchmarks.logs import stored
from benchmarks.sites import as_frame, fading, site, topic
from data import cambridge, fti
from replay.simulation.worlds.users import USERS
from tests.in_turn import InTurn

SHORT = {"methods": "ab,decomposed", "repeats": 48}


def cascade(_, name, rng):
    return topic(name, USERS["cascade"], rng)


def log_of(make=cascade, queries=8, logged=(3_000, 0), seed=0):
    topics, rng = site(queries, seed, make), np.random.default_rng(seed)
    return as_frame(topics, savings.Kind(make, queries, logged).logs(topics, rng), rng)


def answered(log, **options):
    with stored(log) as store:
        return replay.run(store, **SHORT | options).summary


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return replay.import_log(log_of(), tmp_path_factory.mktemp("clean") / "store").store


@pytest.fixture(scope="module")
def on_paper(tmp_path_factory):
    """Two rankings have one item at the top, which half of the users click for a value of 0 or 2.

    An impression's variance is 3/4, of which the values make 1/2. `decomposed` shares those.
    """
    rng, size = np.random.default_rng(0), 40_000
    top = np.tile([np.nan, np.nan, 0.0, 2.0], size // 4)
    log = pl.DataFrame(
        {
            "impression": rng.permutation(size),
            "items": [["a", "b"]] * (size // 2) + [["a", "c"]] * (size // 2),
            "clicked": pl.Series(np.column_stack([top >= 0, top < 0])).arr.to_list(),
            "value": pl.Series(np.nan_to_num(np.column_stack([top, 0 * top]))).arr.to_list(),
        }
    )
    return replay.import_log(log, tmp_path_factory.mktemp("paper") / "store").store


def test_the_size_and_the_saving_on_a_case_worked_on_paper(on_paper):
    """A/B's squared error is 2 × (3/4) / (n/2), which is (0.2 × 0.5 / 2.8)² at 2,352."""
    summary = replay.run(on_paper, methods="decomposed", depth=2, rankings=2, lift=0.2).summary
    answer, found = summary["answer"], summary["methods"]["decomposed"]
    assert (answer["impressions"], answer["lift"], answer["method"]) == (2_350, 0.2, "decomposed")
    assert answer["headline"].startswith(
        "To detect a 20% difference in value at depth 2, A/B needs 2,350 impressions a query."
    )
    assert found["saving_low"] < 2 / 3 < found["saving_high"] < found["saving_low"] + 0.3
    assert found["checkpoints"][-1] == 5_000


def test_impressions_set_the_size_instead_and_not_as_well(on_paper, refused):
    summary = replay.run(on_paper, depth=2, rankings=2, impressions=588, **SHORT).summary
    assert summary["answer"]["impressions"] == summary["methods"]["ab"]["checkpoints"][-1] == 588
    assert summary["answer"]["lift"] == pytest.approx(0.4, rel=0.001)
    assert "--lift" in refused("run", on_paper, "--out=out", "--lift=0.1", "--impressions=100")


def test_the_stored_tables_give_the_headline_again(clean, tmp_path):
    summary = replay.run(clean, tmp_path, lift=0.15, **SHORT).summary
    size, found = summary["answer"]["impressions"], summary["methods"]["decomposed"]
    pooled = """SELECT impressions, sum(weight * ab_noise_squared) / sum(weight * value_squared),
            (sum(weight * noise_squared) + greatest(sum(weight * bias_squared), 0))
                / sum(weight * value_squared)
        FROM by_size WHERE method = 'decomposed' GROUP BY 1 ORDER BY 1"""
    sizes, plain, own = replay.sql(tmp_path, pooled).to_numpy().T
    assert 2.8 * plain[sizes == size].item() ** 0.5 == pytest.approx(0.15, rel=0.01)
    needed = np.interp(-plain[sizes == size], -np.minimum.accumulate(own), sizes).item()
    assert found["saving"] == pytest.approx(1 - needed / size, abs=0.04)

    runs = replay.sql(tmp_path, f"FROM runs WHERE method = 'decomposed' AND checkpoint = {size}")
    runs = runs.filter(query="q000").sort("split", "half", "repeat")
    errors = np.array(runs["estimates"].to_list()) - runs["pool_means"].to_list()
    halves = (errors - np.roll(errors, 1, axis=1)).reshape(-1, 2, 2, 3).mean(axis=2)
    by_size = replay.sql(tmp_path, f"FROM by_size WHERE impressions = {size} AND query = 'q000'")
    bias = by_size.filter(method="decomposed")["bias_squared"].item()
    assert bias == pytest.approx((halves[:, 0] * halves[:, 1]).mean())


def test_a_biased_method_never_gets_there_and_is_not_named():
    log = log_of(lambda _, name, rng: topic(name, fading(0.25), rng), logged=(9_000, 100))
    with stored(log) as store:
        results = replay.run(store, methods="ab,dirv", repeats=16, lift=0.07)
    found, answer = results.summary["methods"], results.summary["answer"]
    assert (answer["method"], found["ab"]["bias_high"]) == ("ab", 0)
    assert (found["dirv"]["saving"], found["dirv"]["extrapolated"]) == (None, True)
    assert (found["dirv"]["bias_low"] > 0, found["dirv"]["coverage_high"] < 0.9) == (True, True)
    assert "never*" in str(results)


def test_a_log_that_is_too_small_says_what_it_can_and_what_would_tell(clean):
    results = replay.run(clean, lift=0.02, **SHORT)
    answer, found = results.summary["answer"], results.summary["methods"]["decomposed"]
    assert (answer["method"], answer["how"], answer["more_log"] > 2) == (None, None, True)
    assert ("cannot tell" in answer["headline"], "decomposed" in answer["headline"]) == (True, True)
    assert f"{found['pays_until']:,} impressions" in answer["reasons"][0]
    smaller = replay.run(clean, impressions=found["pays_until"] // 2, **SHORT).summary
    assert smaller["answer"]["method"] == "decomposed"


def test_a_query_with_hardly_a_click_changes_little(clean):
    quiet = log_of(lambda _, name, rng: topic("quiet", USERS["pbm"], rng, appeal=0.0005), 1)
    quiet = quiet.with_columns(pl.col("impression") + 10**6)
    before = replay.run(clean, lift=0.2, **SHORT).summary
    after = answered(pl.concat([log_of(), quiet]), lift=0.2)
    assert (after["queries"], after["answer"]["method"]) == (9, "decomposed")
    savings = [one["methods"]["decomposed"]["saving"] for one in (before, after)]
    assert savings[0] == pytest.approx(savings[1], abs=0.01)


def test_users_who_keep_their_ranking_are_given_out_whole():
    """Each impression comes five times from one user, so A/B needs five times the traffic."""
    once = log_of(logged=(1_000, 0))
    copies = [
        once.with_columns(impression=pl.col("impression") * 5 + n, user="impression")
        for n in range(5)
    ]
    single = answered(once, lift=0.5)
    repeated = answered(pl.concat(copies), lift=0.5, methods="ab,dirv,decomposed")
    assert [one["answer"]["assignment"] for one in (single, repeated)] == ["impression", "user"]
    assert repeated["answer"]["impressions"] / single["answer"]["impressions"] == pytest.approx(
        5, rel=0.01
    )
    noises = [one["methods"]["decomposed"]["noise"][-1] for one in (single, repeated)]
    assert (noises[1] / noises[0]) ** 2 == pytest.approx(5, rel=0.35)
    dirv = repeated["methods"]["dirv"]
    assert (dirv["noise"][-1] / noises[1], dirv["bias_low"]) == (pytest.approx(1, rel=0.25), 0)
    assert (repeated["answer"]["method"], repeated["warnings"]) == ("decomposed", [])
    assert 'assign="user"' in repeated["answer"]["how"][0]


def test_users_who_return_to_any_ranking_make_a_test_by_impression():
    log = log_of(queries=2).with_columns(user=pl.col("impression") % 500)
    assert answered(log, impressions=200)["answer"]["assignment"] == "impression"


def test_a_sorted_file_is_refused_only_on_its_own_evidence():
    unnumbered = log_of().drop("impression")
    numbered = unnumbered.with_row_index("impression")
    timed = numbered.with_columns(time=pl.col("impression") * 60 + 1_700_000_000)
    for log, randomised in ((unnumbered, False), (numbered, True)):
        answer = answered(log, lift=0.3, randomised=randomised)["answer"]
        assert (answer["method"], "assumes" in answer["reasons"][-1]) == ("decomposed", True)
    refused = answered(numbered, lift=0.3)
    assert (refused["answer"]["method"], "--randomised" in refused["warnings"][0]) == (None, True)
    assert answered(timed, lift=0.3, randomised=True)["answer"]["method"] is None


@pytest.mark.parametrize("names_inputs", [False, True])
def test_tailored_lists_do_not_confound(names_inputs):
    """Members read three times as long. Every ranker gives them the guests' first ranking."""
    guests = log_of(queries=2)
    distinct = guests.filter(
        pl.concat_str("query", pl.col("items").list.join(",")).is_first_distinct()
    )
    shown = distinct.group_by("query", maintain_order=True).agg("items")
    named = {query: dict(zip("xyz", lists, strict=True)) for query, lists in shown.iter_rows()}
    first = {query: dict.fromkeys("xyz", lists["x"]) for query, lists in named.items()}
    members = pl.concat([guests.filter(pl.col("items") == one["x"]) for one in first.values()] * 4)
    members = members.with_columns(
        impression=pl.int_range(pl.len()) + 10**6, value=pl.col("value") * 3
    )

    def with_lists(log, lists):
        texts = {query: json.dumps(own) for query, own in lists.items()}
        return log.with_columns(lists=pl.col("query").replace(texts), trial=1, method=1)

    log = pl.concat([with_lists(guests, named), with_lists(members, first)])
    mixed = answered(log, impressions=300, inputs=named if names_inputs else None)
    assert mixed["left_out"]["other_lists"] == len(members)
    assert mixed["methods"] == answered(guests, impressions=300, inputs=named)["methods"]


def test_only_what_trial_can_serve_is_named_and_a_better_method_is_mentioned():
    log = log_of(logged=(3_000, 300))
    answer = answered(log, lift=0.4, methods="dirv:gamma=2")["answer"]
    assert answer["method"] is None
    assert any("dirv:gamma=2" in reason and "Trial" in reason for reason in answer["reasons"])


def test_a_class_of_ones_own_is_named_without_lines(on_paper):
    class Knowing(InTurn):
        def estimate(self):
            return [1.0, 1.0]

        def estimate_variances(self):
            return [0.01, 0.01]

    options = {"depth": 2, "rankings": 2, "impressions": 50, "repeats": 8}
    answer = replay.run(on_paper, methods=[Knowing()], **options).summary["answer"]
    assert (answer["method"] is not None, answer["how"]) == (True, None)


@pytest.mark.parametrize("method", ["learned", "decomposed", "dirv"])
def test_the_lines_of_the_answer_serve_the_test_and_read_it_out(cli, method):
    answer = answered(log_of(logged=(3_000, 300)), lift=0.4, methods=method)["answer"]
    assert answer["method"] == method
    serve, read_out, *next_day = answer["how"]
    trial, rng = eval(serve), np.random.default_rng(0)
    lists = {"r1": [*"abc"], "r2": [*"dbc"], "r3": [*"bac"]}
    records = [trial.show(lists, n, f"u{n // 3}", "tents").record for n in range(900)]
    clicks = [
        {
            "impression": one["impression"],
            "item": top,
            "value": rng.exponential(1 + 9 * (top == "d")),
        }
        for one in records[::2]
        for top in one["items"][:1]
    ]
    replay.import_log(pl.DataFrame(records), "TEST_STORE", clicks=pl.DataFrame(clicks))
    assert cli(*shlex.split(read_out)[1:]).status == 0
    assert replay.Results.load("readout").summary["best"] == {"tents": "r2"}
    assert len(next_day) == (method == "dirv")
    for line in next_day:
        assert eval(line).show(lists, "next", "u", "tents").record["notes"] == []


def test_repeats_grow_where_queries_are_few(clean, on_paper):
    options = {"methods": "tdm,ab", "impressions": 10, "depth": 2, "rankings": 2}
    repeats = [replay.run(x, **options).summary["settings"]["repeats"] for x in (clean, on_paper)]
    assert 32 < repeats[0] < repeats[1] == 320


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cascade", "users return 20 times"])
def test_the_interval_holds_the_live_saving(kind):
    small = replace(savings.KINDS[kind], queries=12, methods=("decomposed", "learned"))
    (found,) = savings.judged(small, logs=1, impressions=10_000_000)
    assert (found.holds("decomposed"), found.holds("learned"), found.is_wrong) == (
        True,
        True,
        False,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "path", "options", "most"),
    [
        (fti, "fti/data.csv", {"depth": 2, "rankings": 12, "impressions": 1_000}, 0.2),
        (cambridge, "cambridge/ballots.csv", {"rankings": 22, "impressions": 2_000}, 0.6),
    ],
)
def test_learned_is_named_on_real_logs(public, recipe, path, options, most):
    summary = answered(recipe.convert(public(path)), methods="ab,learned", repeats=None, **options)
    plain, own = (summary["methods"][method] for method in ("ab", "learned"))
    assert summary["answer"]["method"] == "learned"
    assert (own["miss"][-1] / plain["miss"][-1]) ** 2 <= most
    assert own["error"][-1] < plain["error"][-1]


def test_the_cambridge_ballots_are_sent_to_more_rankings(public):
    log = cambridge.convert(public("cambridge/ballots.csv"))
    answer = answered(log, impressions=2_000, repeats=None)["answer"]
    assert (answer["method"], answer["more_log"]) == (None, None)
    assert "--rankings 22" in " ".join(answer["reasons"])


def test_thinly_logged_orderings_do_not_rule_out_what_dirv_saves_live():
    """Live, it saves about 38% on such users. Here it draws 25 impressions again and again."""
    with stored(log_of(queries=12, logged=(6_600, 50))) as store:
        found = replay.run(store, methods="ab,dirv", repeats=16).summary["methods"]["dirv"]
    assert found["saving"] is None or found["saving"] < 0.3
    assert found["saving_high"] > 0.38
