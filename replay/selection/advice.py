"""What a log supports, as commands to run."""

import shlex
from typing import NamedTuple

from replay.errors import ReplayError
from replay.notices import counted
from replay.selection.queries import Rules, Selection
from replay.store.manifest import Store
from replay.system.database import Connection, one_row

#: The values of --min-impressions that are tried. Below the last, halves say next to nothing.
BARS = (100, 50, 20, 10, 4)


class Advice(NamedTuple):
    what: str
    command: str


def best_flags(connection: Connection, rules: Rules) -> tuple[str, int, int] | None:
    """Flags that admit a replay, with its queries and their impressions.

    A low bar admits queries whose halves are noise. So it keeps the highest bar that admits any
    query, and under that takes the depth and number of rankings that admit the most impressions.
    """
    bars = sorted({rules.min_impressions, *(b for b in BARS if b < rules.min_impressions)})
    (longest,) = one_row(connection, "SELECT max(len(items)) FROM rankings")
    depth = min(rules.depth, longest or 1)
    found = connection.execute(
        f"""WITH top AS (
            SELECT query, sum(impressions) AS shown,
                row_number() OVER by_size AS place, sum(shown) OVER by_size AS admitted
            FROM rankings WHERE len(items) >= {depth} GROUP BY query, items[:{depth}]
            HAVING shown >= {bars[0]}
            WINDOW by_size AS (PARTITION BY query ORDER BY shown DESC ROWS UNBOUNDED PRECEDING))
        SELECT bar, place, count(*), sum(admitted)::BIGINT AS impressions
        FROM top JOIN unnest({bars}) AS bars(bar) ON shown >= bar
        WHERE place BETWEEN 2 AND {rules.rankings}
        GROUP BY ALL ORDER BY bar DESC, impressions DESC, place DESC LIMIT 1"""
    ).fetchall()
    for bar, rankings, queries, impressions in found:
        flags = {"depth": depth, "rankings": rankings, "min_impressions": bar}
        changed = [(name, value) for name, value in flags.items() if value != getattr(Rules, name)]
        return "".join(f" --{n.replace('_', '-')} {v}" for n, v in changed), queries, impressions
    return None


def supported(connection: Connection, store: Store, rules: Rules | None) -> list[Advice]:
    """`rules` is None where the input rankings are named, so that no flags are sought."""
    where, advice = f"{shlex.quote(str(store.path))} --out results", []
    if rules and (best := best_flags(connection, rules)):
        flags, queries, impressions = best
        size = f"{counted(queries, 'query', 'queries')} and {counted(impressions, 'impression')}"
        advice.append(Advice(f"a replay of {size}", f"replay run {where}{flags}"))
    if "ranker" in store.labels or store.has_teams:
        advice.insert(0, Advice("finding which ranker won", f"replay compare {where}"))
    if "ranker" in store.labels:
        advice.append(Advice("a comparison of estimators", f"replay run {where} --by ranker"))
    clicks = "SELECT count(*) FROM (FROM log WHERE clicked AND position <= 3 LIMIT 100)"
    if one_row(connection, clicks)[0] == 100:
        advice.append(Advice("a forecast, from fitted users", f"replay forecast {where}"))
    return advice


def in_lines(advice: list[Advice]) -> str:
    if not advice:
        return "It has too few clicks for a forecast too. Import more of the log."
    return "\n".join(["This log supports:", *(f"  {what}: {command}" for what, command in advice)])


def check_any(
    connection: Connection, store: Store, rules: Rules, selection: Selection, most_shown: bool
) -> None:
    if not selection.queries:
        misses = [
            f"  {miss.query!r}: {miss.reason}." + (f" Try {miss.remedy}." if miss.remedy else "")
            for miss in selection.misses[:3]
        ]
        advice = in_lines(supported(connection, store, rules if most_shown else None))
        lines = ["No query qualifies for a replay. The nearest misses:", *misses, advice]
        raise ReplayError("\n".join(lines))
