"""What a log supports, as commands to run."""

import shlex
from collections.abc import Iterable

from replay.errors import ReplayError
from replay.evaluation.selection.queries import Selection, SelectionRules
from replay.notices import counted
from replay.results.inspection import Supported, nearest_misses, what_it_supports
from replay.store.index import full_rankings
from replay.store.lists import logged_sizes
from replay.store.manifest import Store
from replay.system.database import Database

#: The values of --min-impressions that are tried. Below the last, halves say next to nothing.
BARS = (100, 50, 20, 10, 4)


def best_flags(db: Database, rules: SelectionRules) -> tuple[str, int, int] | None:
    """Flags that admit a replay, with its queries and their impressions.

    A low bar admits queries whose halves are noise. So it keeps the highest bar that admits any
    query, and under that takes the depth and number of rankings that admit the most impressions.
    """
    bars = sorted({rules.min_impressions, *(b for b in BARS if b < rules.min_impressions)})
    longest = db.value("SELECT max(len(items)) FROM rankings")
    depth = min(rules.depth, longest or 1)
    found = db.rows(
        f"""WITH top AS (
            SELECT place, impressions AS shown,
                sum(impressions) OVER (PARTITION BY query ORDER BY place) AS admitted
            FROM {full_rankings(depth)} WHERE place <= {rules.rankings})
        SELECT bar, place, count(*), sum(admitted)::BIGINT AS impressions
        FROM top JOIN unnest({bars}) AS bars(bar) ON shown >= bar
        WHERE place >= 2
        GROUP BY ALL ORDER BY bar DESC, impressions DESC, place DESC LIMIT 1"""
    )
    for bar, rankings, queries, impressions in found:
        flags = {"depth": depth, "rankings": rankings, "min_impressions": bar}
        changed = [
            (name, value) for name, value in flags.items() if value != getattr(SelectionRules, name)
        ]
        return "".join(f" --{n.replace('_', '-')} {v}" for n, v in changed), queries, impressions
    return None


def supported(
    db: Database, store: Store, rules: SelectionRules | None, rankers: Iterable[str | None]
) -> list[Supported]:
    """`rules` is None where the input rankings are named, so that no flags are sought."""
    where, advice = f"{shlex.quote(str(store.path))} --out results", []
    if rules and (best := best_flags(db, rules)):
        flags, queries, impressions = best
        size = f"{counted(queries, 'query', 'queries')} and {counted(impressions, 'impression')}"
        advice.append(Supported(f"a replay of {size}", f"replay run {where}{flags}"))
    if "ranker" in store.labels or store.has_teams:
        advice.insert(0, Supported("finding which ranker won", f"replay compare {where}"))
    if "explored" in store.labels or len([*filter(None, rankers)]) > 1:
        advice.append(Supported("predicting a new ranker", f"replay screen {where} --inputs LISTS"))
    clicks = "SELECT count(*) FROM (FROM log WHERE clicked AND position <= 3 LIMIT 100)"
    if db.value(clicks) == 100:
        advice.append(Supported("a forecast, from fitted users", f"replay forecast {where}"))
    return advice


def check_any(
    db: Database, store: Store, rules: SelectionRules, selection: Selection, most_shown: bool
) -> None:
    if not selection.queries:
        found = supported(db, store, rules if most_shown else None, logged_sizes(db, store))
        advice = what_it_supports(found)
        misses = nearest_misses(selection.misses)
        lines = ["No query qualifies for a replay. The nearest misses:", *misses, advice]
        raise ReplayError("\n".join(lines))
