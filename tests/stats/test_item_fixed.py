import numpy as np
import pytest

from replay.stats.item_fixed import (
    ClicksBelowTop,
    QueryImpressions,
    ValueByNeighbour,
    ValueByPosition,
    discoveries,
)


def shown(*groups):
    """Each group has a count of impressions, their items, and their values; None is no click."""
    items, values = ([group[n] for group in groups for _ in range(group[0])] for n in (1, 2))
    values = np.array(values, float)
    return QueryImpressions(
        np.array(items), ~np.isnan(values), np.nan_to_num(values), np.arange(len(items))
    )


def test_the_slope_is_that_of_each_item_against_itself():
    # The better item mostly stands lower, so that the raw means rise.
    log = shown((90, [0, 1], [8, 75]), (10, [1, 0], [100, 6]))
    assert ValueByPosition.of(log).effect().estimate == pytest.approx(-0.25)


def test_items_that_never_move_say_nothing_of_the_position():
    log = shown((50, [0, 1], [8, 75]), (50, [0, 1], [None, 3]))
    assert [test.of(log).effect() for test in (ValueByPosition, ClicksBelowTop)] == [None, None]


def test_clicks_below_the_top_worked_on_paper():
    # At the top each item gets half of the clicks. Below, 100 showings have no click above them.
    groups = [(25, [5, 5]), (25, [5, None]), (25, [None, 5]), (25, [None, None])]
    log = shown(*((n, items, values) for items in ([0, 1], [1, 0]) for n, values in groups))
    assert ClicksBelowTop.of(log).effect().estimate == pytest.approx(100 / 50 - 1)


def test_the_spread_between_neighbours():
    rng = np.random.default_rng(0)
    above = rng.integers(1, 41, 40_000)
    factors = rng.normal(1, 0.2, 41)
    values = np.column_stack([0 * above, 7 * factors[above] * rng.exponential(1, len(above))])
    log = QueryImpressions(
        np.column_stack([above, 0 * above]), values != 0, values, np.arange(len(above))
    )
    found = ValueByNeighbour.of(log).effect()
    assert found.low < factors[1:].std(ddof=1) / factors[1:].mean() < found.high < 0.25


@pytest.mark.parametrize("test", [ClicksBelowTop, ValueByPosition, ValueByNeighbour])
def test_a_user_who_repeats_an_impression_adds_no_evidence(test):
    rng = np.random.default_rng(1)
    items = rng.permuted(np.tile(range(3), (3000, 1)), axis=1)
    clicked = rng.random(items.shape) < 0.3
    log = QueryImpressions(
        items, clicked, clicked * rng.exponential(1, items.shape), np.arange(3000)
    )
    again = QueryImpressions(*(np.repeat(column, 5, axis=0) for column in log))
    assert test.of(again).effect().p == pytest.approx(test.of(log).effect().p, abs=0.03)


def test_benjamini_and_hochberg():
    assert discoveries(np.array([0.5, 0.012, 0.011, 0.03]), 0.025).tolist() == [0, 1, 1, 0]
