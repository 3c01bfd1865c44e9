"""`--segment`: the first metric's lift within each value of a column, by plain A/B."""

from dataclasses import asdict, replace
from typing import NamedTuple

from replay.errors import ReplayError, check_choice
from replay.levels import CHECK_LEVEL
from replay.live.compare import totals
from replay.live.compare.ab_log import ABLog
from replay.live.compare.arms import LEAST_UNITS
from replay.live.compare.evidence import Evidence, lift_rows
from replay.live.compare.scope import Scope
from replay.live.compare.sufficiency import LEAST_EARNERS
from replay.naming import snake
from replay.results.readout import PLAIN, SegmentLift, SegmentTest
from replay.results.wording import with_interval
from replay.stats.cells import Measured
from replay.stats.confidence import Confidence, p_of_equal_lifts
from replay.store.manifest import NUMBER
from replay.store.rare import rare_labels
from replay.system.database import literal, name

#: Each segment has its largest values, and all others as one.
MOST_VALUES = 12
NO_VALUE, OTHERS = "(none)", "(others)"


class _Part(NamedTuple):
    value: str
    log: ABLog
    measured: Measured
    #: Whether it is large enough for an interval.
    is_ample: bool


def segment_columns(scope: Scope) -> list[str]:
    store = scope.store
    known = [*store.kept, *(["segment"] if "segment" in store.labels else []), "query"]
    for given in scope.question.segments:
        if known == ["query"] and snake(given) != "query":
            raise ReplayError(
                f"{store.path} has no segment {given!r}, and only query. Import the log again with "
                f"--keep {given}"
            )
        check_choice("segment", snake(given) if snake(given) in known else given, known)
    return [*dict.fromkeys(map(snake, scope.question.segments))]


def _parts(evidence: Evidence, column: str) -> list[_Part]:
    metric, names = evidence.question.metric, evidence.log.names
    question = replace(evidence.question, metrics=[metric], since=None)
    scope = replace(evidence.scope, question=question, asked={metric: evidence.scope.first})
    rows = totals.compared_of(scope, totals.sum_by_user(scope, segment=name(column)), names)
    text = rf"coalesce(regexp_replace(segment::VARCHAR, '^(-?\d+)\.0$', '\1'), '{NO_VALUE}')"
    if scope.store.kept.get(column) != NUMBER:
        text = f"coalesce(segment, '{NO_VALUE}')"
    sizes = f"SELECT {text} FROM {rows} GROUP BY 1 ORDER BY sum(impressions) DESC, 1"
    values = scope.db.column(f"{sizes} LIMIT {MOST_VALUES + 1}")
    labels = rare_labels(scope.db, scope.test, values) if column == "query" else {}
    tests = {labels.get(v, v): f"{text} = {literal(v)}" for v in sorted(values[:MOST_VALUES])}
    if values[MOST_VALUES:]:
        tests[OTHERS] = f"NOT ({' OR '.join(tests.values())})"
    parts = []
    for value, cells in totals.load_parts(scope, rows, len(names), tests).items():
        log = replace(evidence.log, cells=cells, clicks=())
        amounts, divisors = log.sums(metric, evidence.per)
        users, earners = cells.by_arm(cells.users), cells.by_arm(cells.users * (amounts != 0))
        is_ample = users.min() >= LEAST_UNITS and earners.min() >= LEAST_EARNERS
        parts.append(_Part(value, log, cells.arm_means(amounts, divisors), is_ample))
    return parts


def _rows(evidence: Evidence, column: str, part: _Part, count: int) -> list[SegmentLift]:
    log, of = part.log, (evidence.question.metric, evidence.per, PLAIN)
    confidence = Confidence(log.cells, len(log.names), evidence.scope.anytime, count)
    rows = []
    for row in lift_rows(part.measured, confidence, log.names, log.control, of):
        if not part.is_ample:
            row = replace(row, low=None, high=None, lift_low=None, lift_high=None)
        fields = asdict(row)
        fields.update(segment=column, value=part.value, ranker_value=row.value)
        rows.append(SegmentLift(**fields, impressions=int(log.cells.impressions.sum())))
    return rows


def _remark(test: SegmentTest, rows: list[SegmentLift]) -> str:
    own = [row for row in rows if (row.segment, row.ranker) == (test.segment, test.ranker)]
    own = sorted((row for row in own if row.low is not None), key=lambda row: row.lift or 0.0)
    ends = [f"{with_interval(row.as_lift)} for {row.value}" for row in (own[0], own[-1])]
    return f"The lift of {test.ranker} differs by {test.segment}: from {ends[0]} to {ends[1]}."


def by_segment(evidence: Evidence) -> tuple[list[SegmentLift], list[SegmentTest], list[str]]:
    """The lifts, their tests, and a remark on each segment whose lifts differ significantly."""
    log = evidence.log
    found = {column: _parts(evidence, column) for column in segment_columns(evidence.scope)}
    count = sum(map(len, found.values()))
    rows, tests = [], []
    for column, parts in found.items():
        rows += [row for part in parts for row in _rows(evidence, column, part, count)]
        ample = [part.measured for part in parts if part.is_ample and part.measured.values.all()]
        for ranker in log.challengers:
            p = p_of_equal_lifts(ample, ranker, log.control) if len(ample) > 1 else None
            tests.append(SegmentTest(column, log.names[ranker], p))
    differing = [test for test in tests if test.p is not None and test.p < CHECK_LEVEL / len(tests)]
    return rows, tests, [_remark(test, rows) for test in differing]
