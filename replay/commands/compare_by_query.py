"""`replay compare --by query`."""

from dataclasses import asdict
from typing import Any

from replay.analysis.by_query import QueryResult, read_queries
from replay.analysis.clicks import longest_page
from replay.analysis.findings import Answer, Findings
from replay.analysis.question import Question
from replay.errors import ReplayError, check_choice, check_unused
from replay.methods import BUILT_IN
from replay.notices import counted
from replay.reading.tables import Data
from replay.selection.query_lists import query_lists
from replay.serving.schedule import schedule_bytes
from replay.store.manifest import Store
from replay.system.database import Connection, one_row

_ASSUMES = {
    "ab": "It assumes nothing about users.",
    "contrast": "contrast trusts its model of users only as far as the log bears it out.",
}
_BY_ITEM = "This assumes that a click's value depends on its item alone."


def _answer(results: list[QueryResult], method: str, metric: str) -> Answer:
    sure = [result for result in results if result.is_sure]
    queries = counted(len(results), "query", "queries")
    headline = f"By {metric}, the best ranking is known for {len(sure):,} of {queries}."
    reasons = [_ASSUMES.get(method, _BY_ITEM), "The intervals hold however often you look."]
    if len(results) > 1:
        reasons.append("Each query has its own chance of a wrong answer, which is at most 5%.")
    return Answer(headline, reasons)


def compare_by_query(
    connection: Connection, store: Store, question: Question, inputs: Data | None, method: str
) -> tuple[Findings, dict[str, Any], bytes]:
    """The findings, the further fields of the summary, and the next schedule."""
    check_choice(
        "method", method, [n for n, r in BUILT_IN.items() if r.adapts or n in ("ab", "decomposed")]
    )
    check_unused(
        "compare --by query",
        control=(question.control, None),
        rankers=(question.rankers, []),
        per=(question.per, None),
        split=(question.split, {}),
        cap=(question.cap, None),
    )
    lists = query_lists(connection, store, inputs, longest_page(connection, question), "test")
    found = [*read_queries(connection, question, lists, BUILT_IN[method])]
    if not found:
        raise ReplayError(
            f"No query of {store.path} has two different input rankings. Name them with --inputs, "
            "under the log's own ids."
        )
    results = sorted((result for result, _ in found), key=lambda result: -result.impressions)
    findings = Findings(answer=_answer(results, method, question.metric))
    (logged,) = one_row(connection, "SELECT count(*) FROM test")
    if unused := logged - sum(result.impressions for result in results):
        findings.notes.append(
            f"Left out {unused:,} of {counted(logged, 'impression')}: their query has no input "
            f"rankings, or {method} cannot learn from what they showed."
        )
    fields = {
        "best": {result.query: result.leader if result.is_sure else None for result in results},
        "by_query": [asdict(result) for result in results],
    }
    return findings, fields, schedule_bytes(method, {result.query: plan for result, plan in found})
