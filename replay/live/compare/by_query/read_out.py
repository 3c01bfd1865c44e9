"""The read-out by query, from a question to its answer and the next schedule."""

from dataclasses import replace

from replay.errors import ReplayError, check_unused
from replay.ingest.formats.tables import Data
from replay.ingest.named_lists import rankers_lists
from replay.levels import LEVEL
from replay.live.compare.by_query import estimating
from replay.live.compare.by_query.adaptive import learn, next_shares
from replay.live.compare.by_query.choosing import choose_method, learn_sites
from replay.live.compare.by_query.impressions import LoggedQuery, read_queries
from replay.live.compare.by_query.periods import periods_of, without_day_effects
from replay.live.compare.checks.split import SampleRatioCheck
from replay.live.compare.checks.values import ValuesCheck
from replay.live.compare.evidence import Evidence, Finding
from replay.live.compare.facts import LEAVE_NO_LEADER
from replay.live.compare.loading import load_arms
from replay.live.compare.scope import Scope, check_one_trial
from replay.live.compare.verdict import with_missing, withheld
from replay.live.schedule import Entry, schedule_bytes
from replay.methods.catalogue import BUILT_IN
from replay.methods.comparison import BLANK
from replay.methods.site_prior import Site
from replay.notices import counted
from replay.results.readout import QueryReadout, QueryResult, Status, Verdict
from replay.store.lists import MOST_INPUTS, compared_lists
from replay.store.rare import rare_labels

_ASSUMES = {
    "ab": "It assumes nothing about users.",
    "contrast": "It trusts its model of users only as far as the log bears that out.",
    "learned": "It trusts its model of users only as far as the log bears that out.",
}
_BY_ITEM = "It assumes that a click's value depends on its item alone."
#: The methods that adapt among the input rankings alone, and the method whose estimates each has.
_ESTIMATES_AS = {"thompson": "decomposed"}


def _read(
    method: str, logged: LoggedQuery, label: str, site: Site | None
) -> tuple[QueryResult, Entry]:
    """One query's result, and its entry in the next schedule."""
    recipe, comparison, found = BUILT_IN[method], logged.comparison, logged.impressions
    shares = dict.fromkeys(map(comparison.named, comparison.inputs), 1 / len(logged.names))
    if recipe.adapts:
        period = periods_of(found)
        state, estimates = learn(recipe, comparison, without_day_effects(found, period))
        estimates = estimating.widened(found, estimates, period)
        shares = next_shares(state, comparison, len(period))
    if (reader := BUILT_IN[_ESTIMATES_AS.get(method, method)]).from_sums:
        found, estimates = logged.of_inputs, estimating.from_sums(reader, logged, site)
    rankings = [[item for item in ranking if not item.startswith(BLANK)] for ranking in shares]
    entry = Entry(logged.lists, rankings, [round(float(share), 8) for share in shares.values()])
    return estimating.result_of(logged, label, len(found.shown), estimates), entry


def _findings(scope: Scope) -> list[Finding]:
    """The checks of the split and of the values, on the impressions that name their ranker."""
    if "ranker" not in scope.store.labels:
        return []
    test = load_arms(scope, MOST_INPUTS)
    evidence = Evidence(test) if test.sizes else None
    return [
        f
        for check in (SampleRatioCheck(), ValuesCheck())
        if evidence and (f := check.test(evidence))
    ]


def _answer(results: list[QueryResult], method: str, metric: str, off_list: int) -> Verdict:
    sure = [result for result in results if result.is_sure]
    queries = counted(len(results), "query", "queries")
    headline = f"By {metric}, the best ranking is known for {len(sure):,} of {queries}."
    reasons = [
        f"The log was read with the method {method}. {_ASSUMES.get(method, _BY_ITEM)}",
        "The confidence intervals (CI) are sequential: they hold however often you look.",
    ]
    if len(results) > 1:
        reasons.append(
            f"Each query has its own chance of a wrong answer, which is at most {LEVEL:.0%}. So "
            f"expect up to {LEVEL * len(results):,.1f} wrong answers among these {queries}."
        )
    if off_list:
        reasons.append(
            f"In {counted(off_list, 'query', 'queries')} a ranker showed several lists, so its "
            "users may differ from the others', and none can be named best. Give every ranker's "
            "list for each impression in --inputs or, if a list changed over time, give --since."
        )
    status: Status = "winner" if len(sure) == len(results) else "undecided"
    return Verdict(headline=headline, reasons=reasons, status=status, estimator=method)


def read_out_by_query(
    scope: Scope, inputs: Data | None, method: str | None
) -> tuple[QueryReadout, bytes]:
    """The read-out, and the next schedule. Without a `method`, the log decides which."""
    scope = scope.with_usual_metrics(of_a_click=True)
    store, question, db = scope.store, scope.question, scope.db
    check_unused(
        "compare --by query",
        control=(question.control, None),
        per=(question.per, None),
        **question.of_a_launch,
        cap=(question.cap, None),
        ends=(question.ends, None),
    )
    if "ranker" not in store.labels:
        check_unused(
            "compare --by query, on a log without rankers",
            rankers=(question.rankers, []),
            split=(question.splits, []),
        )
    check_one_trial(scope)
    scope.click_metrics("--by query")
    findings, results, entries, off_list = _findings(scope), [], {}, 0
    with rankers_lists(db, inputs, ()) as given:
        compared = compared_lists(db, store, given, scope.depth, scope.test, question.rankers)
        method = choose_method(scope, compared, method)
        sites = learn_sites(scope, compared) if BUILT_IN[method].learns else None
        differing = [
            q for q, lists in compared.by_query.items() if len({*map(tuple, lists.values())}) > 1
        ]
        labels = rare_labels(db, scope.test, differing)
        for logged in read_queries(scope, compared.rows, compared.by_query):
            label, site = labels.get(logged.query), sites[logged.query] if sites else None
            result, entry = _read(method, logged, logged.query if label is None else label, site)
            results.append(result)
            off_list += not logged.keeps_to_lists
            if label is None:
                entries[logged.query] = entry
    if not results:
        raise ReplayError(
            f"No query of {store.path} has two different input rankings. Name them with --inputs, "
            "under the log's own ids."
        )

    results.sort(key=lambda result: -result.impressions)
    answer = _answer(results, method, question.metric, off_list)
    if failed := [finding for finding in findings if finding.failure]:
        reasons = [finding.message for finding in failed]
        answer = Verdict(headline=withheld(failed), reasons=reasons, status="invalid")
    if failed or scope.missing.keys() & LEAVE_NO_LEADER:
        results = [replace(result, is_sure=False) for result in results]
    readout = QueryReadout(
        settings=scope.settings() | {"methods": [method], "anytime": True},
        answer=with_missing(answer, scope.missing),
        design="by_query",
        has_users=scope.has_users,
        checks=[finding.result for finding in findings],
        best={result.query: result.leader if result.is_sure else None for result in results},
        by_query=results,
    )
    logged_in_all = db.value(f"SELECT count(*) FROM {scope.test}")
    if left_out := logged_in_all - sum(result.impressions for result in results):
        readout.notes.append(
            f"Left out {left_out:,} of {counted(logged_in_all, 'impression')}: their query has no "
            f"input rankings, they logged other lists, or {method} cannot learn from what they "
            "showed."
        )
    return readout, schedule_bytes(method, entries)
