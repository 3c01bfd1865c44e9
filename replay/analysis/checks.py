"""Checks of an A/B log as a whole. Those of an estimator's assumption are with the estimator."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import chdtrc, stdtrit

from replay.analysis.ab_log import ABLog
from replay.analysis.estimators.base import CHECK_LEVEL, Check
from replay.arrays import Floats
from replay.errors import ReplayError
from replay.notices import counted, in_words, listed
from replay.system.database import Connection, one_row

SPLIT_LEVEL = 0.001
#: Users are heavy if each holds this share of the variance, and together they hold half.
HEAVY_SHARE = 0.05
#: So is a user with this share of a ranker's impressions, where it has `MANY_USERS` or more.
HEAVY_TRAFFIC, MANY_USERS = 0.1, 100


def check_split_names(split: Mapping[str, float], names: list[str], logged: list[str]) -> None:
    if split and not set(names) <= split.keys() <= set(logged):
        example = ",".join(f"{name}={100 // len(names)}" for name in names)
        raise ReplayError(
            f"--split names {listed([*split])}, and the rankers are {listed(names)}. Give each "
            f"one's share, as in --split {example}."
        )


def _usual_splits(sizes: Floats) -> list[Floats]:
    """Equal shares and, for two rankers, the nearest 1:k."""
    splits = [np.ones(len(sizes))]
    if len(sizes) == 2:
        ratio = sizes.max() / max(sizes.min(), 1)
        splits += [np.where(sizes > sizes.min(), k, 1.0) for k in (np.floor(ratio), np.ceil(ratio))]
    return splits


def _fits(sizes: Floats, shares: Floats) -> bool:
    expected = shares / shares.sum() * sizes.sum()
    return chdtrc(len(sizes) - 1, ((sizes - expected) ** 2 / expected).sum()) >= SPLIT_LEVEL


def split(names: Sequence[str], sizes: Floats, planned: Mapping[str, float], noun: str) -> Check:
    """`sizes` counts each ranker's users or impressions, as `noun` says."""
    found = in_words(
        [f"{n} {size / sizes.sum():.1%}" for n, size in zip(names, sizes, strict=True)]
    )
    splits = [np.array([planned[name] for name in names])] if planned else _usual_splits(sizes)
    if any(_fits(sizes, shares) for shares in splits):
        plan = "--split" if planned else "a usual split"
        return Check("split", True, f"The shares of {noun}s ({found}) fit {plan}.")
    if planned:
        return Check(
            "split",
            False,
            f"The shares of {noun}s ({found}) are further from --split than chance allows. Find "
            f"out which {noun}s were lost or added, and import the whole log.",
        )
    as_found = ",".join(
        f"{name}={100 * size / sizes.sum():.1f}" for name, size in zip(names, sizes, strict=True)
    )
    return Check(
        "split",
        False,
        f"The shares of {noun}s ({found}) fit no usual split, so {noun}s may have been lost. If "
        f"the test was planned like that, say so with --split {as_found}",
    )


def activity(log: ABLog) -> Check:
    cells = log.cells
    measured = cells.arm_means(cells.impressions, cells.users)
    for ranker in log.challengers:
        difference, error = measured.difference(ranker, log.control)
        level = CHECK_LEVEL / len(log.challengers)
        if abs(difference) > error * stdtrit(cells.freedom([ranker, log.control]), 1 - level / 2):
            return Check(
                "activity",
                False,
                f"Users of {log.names[ranker]} have {measured.values[ranker]:.3g} impressions "
                f"each, and those of {log.names[log.control]} {measured.values[log.control]:.3g}. "
                "A value per impression hides that, and one per user does not.",
            )
    return Check("activity", True, "The rankers' users have about as many impressions each.")


def users_with_several_rankers(connection: Connection) -> tuple[int, int]:
    """And the number of all users."""
    rows, users = one_row(connection, "SELECT count(*), count(DISTINCT unit) FROM compared")
    if rows == users:
        return 0, users
    sql = "SELECT count(*) FROM (SELECT unit FROM compared GROUP BY unit HAVING count(*) > 1)"
    return one_row(connection, sql)[0], users


def several_rankers(mixed: int, users: int) -> Check:
    if not mixed:
        return Check("several_rankers", True, "Each user saw one ranker.")
    return Check(
        "several_rankers",
        False,
        f"{counted(mixed, 'user')} of {users:,} saw several rankers, and count for each. If users "
        "were meant to keep one, mend the assignment: effects that carry over are diluted.",
    )


def heavy_users(connection: Connection, per_user: bool) -> tuple[list[str], float]:
    """Their ids, and their share of the variance of plain A/B."""
    size = "1" if per_user else "impressions"
    found = connection.execute(
        f"""WITH arms AS (
            SELECT arm, count(*) AS users, sum(impressions) AS traffic,
                greatest(sum({size}), 1) AS size, sum(total0) / greatest(sum({size}), 1) AS mean
            FROM compared GROUP BY arm),
        parts AS (
            SELECT unit, ((total0 - mean * {size}) / size) ** 2 AS part,
                users >= {MANY_USERS} AND impressions > {HEAVY_TRAFFIC} * traffic AS is_busy
            FROM compared JOIN arms USING (arm))
        SELECT unit, round(part / (SELECT sum(part) + 1e-300 FROM parts), 9) AS share, is_busy
        FROM parts WHERE share > {HEAVY_SHARE} OR is_busy ORDER BY share DESC, unit"""
    ).fetchall()
    if sum(share for _, share, _ in found) <= 0.5:
        found = [row for row in found if row[2]]
    if not found:
        return [], 0.0
    units = [unit for unit, *_ in found]
    named = connection.execute(
        f"""SELECT __unit, min(coalesce("user", impression)) FROM test
        WHERE __unit IN ({", ".join(f"{unit}::UBIGINT" for unit in units)}) GROUP BY 1"""
    ).fetchall()
    ids = dict(named)
    return [ids[unit] for unit in dict.fromkeys(units)], sum(share for _, share, _ in found)
