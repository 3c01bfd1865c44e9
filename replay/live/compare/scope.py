"""Which impressions a question is about."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

from replay.errors import ReplayError
from replay.live.compare import facts
from replay.live.compare.ending import Ending, ending_of
from replay.live.compare.filled import why_filled
from replay.live.compare.metrics import find_metric
from replay.live.compare.metrics.base import ClickMetric, Metric
from replay.live.compare.phases import Phases, phases_of
from replay.live.compare.question import Question
from replay.notices import listed
from replay.store.filtering import Filter, check_has_times
from replay.store.manifest import CLICKS, Store
from replay.store.rare import without_rare_queries
from replay.store.views import ID_TEXT, text_of
from replay.system.database import Database, Relation, literal, stable_hash
from replay.system.files import portable


@dataclass(frozen=True)
class Scope:
    """A question about an open store."""

    db: Database
    store: Store
    question: Question
    #: The question's metrics, by name.
    asked: dict[str, Metric]
    #: The impressions of the test, and those before it. Both have the columns of the view `pages`,
    #: `__who`, a text for what was assigned to a ranker, `__unit`, its hash, and `__phase`.
    test: Relation
    history: Relation
    phases: Phases
    ending: Ending | None
    #: As `facts.missing_facts` gives them.
    missing_facts: dict[str, str]
    has_users: bool

    @property
    def missing(self) -> dict[str, str]:
        """By fact that a decision lacks, how to give it."""
        deciding = [self.first, *self.limited] if self.asked else []
        why = why_filled(self.db, self.store, self.test, deciding)
        return self.missing_facts | ({"durations": why} if why else {})

    @property
    def anytime(self) -> bool:
        """Whether the intervals are to hold however often one looks."""
        if self.question.anytime is not None:
            return self.question.anytime
        return not (self.ending and self.ending.has_passed)

    @property
    def first(self) -> Metric:
        """The one that the answer is about."""
        return self.asked[self.question.metric]

    @property
    def limited(self) -> list[Metric]:
        """Those of --at-most and --at-least."""
        limits = (*self.question.at_most, *self.question.at_least)
        return [find_metric(self.store, given) for given in limits]

    @property
    def metrics(self) -> list[Metric]:
        """Those that are summed: the parts of the asked ones, and the clicks, for the checks."""
        wholes = (*self.asked.values(), find_metric(self.store, CLICKS))
        return [*{part.name: part for metric in wholes for part in metric.parts}.values()]

    @property
    def credited(self) -> list[str]:
        return self.store.measured.get("orders", [])

    @property
    def logged_controls(self) -> list[str]:
        if "control" not in self.store.labels:
            return []
        sql = f"SELECT DISTINCT control FROM {self.test} WHERE control NOT NULL"
        return self.db.column(sql)

    def with_usual_metrics(self, of_a_click: bool = False) -> "Scope":
        """Unless some were asked for, it has the store's, and first the one that decides."""
        if self.asked:
            return self
        deciding = facts.usual_metric(self.store, of_a_click)
        return self.with_metrics(filter(None, [deciding, *self.store.metrics, CLICKS]))

    def with_metrics(self, names: Iterable[str]) -> "Scope":
        found = [find_metric(self.store, name) for name in names]
        asked = self.asked | {metric.name: metric for metric in found}
        return replace(self, asked=asked, question=replace(self.question, metrics=[*asked]))

    @property
    def depth(self) -> int:
        """That of the longest page."""
        return self.db.value(f"SELECT max(len(items)) FROM {self.test}") or 1

    def total(self, metric: Metric) -> str:
        """SQL for an impression's number."""
        return metric.total(self.store)

    def click_metrics(self, where: str) -> list[ClickMetric]:
        """The metrics, for a read-out that can use those of a click only."""
        for metric in self.asked.values():
            if not isinstance(metric, ClickMetric):
                raise ReplayError(
                    f"{metric.name} is no value of a click, and {where} needs one. Use --metric "
                    f"{self.store.metric(None)}."
                )
        return [metric for metric in self.metrics if isinstance(metric, ClickMetric)]

    def settings(self) -> dict[str, Any]:
        """What a result records of the question."""
        question = self.question
        fields, recorded = asdict(question), question.settings()
        recorded["where"] = without_rare_queries(self.db, recorded["where"])
        splits = {
            plan.since and plan.since.isoformat(): plan.shares for plan in fields.pop("splits")
        }
        return {
            "store": portable(self.store.path),
            "synthetic": self.store.synthetic,
            "metric": question.metric,
            **fields,
            "split": splits.pop(None, {}),
            "later_splits": splits,
            **recorded,
            "ends": question.ends and question.ends.isoformat(),
            "anytime": self.anytime,
            "past": [*map(portable, question.past)],
        }


def scope_of(db: Database, store: Store, question: Question, with_explored: bool = False) -> Scope:
    check_has_times(store, since=question.since, until=question.until, ends=question.ends)
    conditions = [Filter(None, question.stop, question.where).condition(db, store)]
    if "explored" in store.labels and not with_explored:
        conditions.append("explored IS NULL")
    is_stored = question.metrics and question.metric in (*store.metrics, CLICKS)
    first = question.metric if is_stored else store.metric(None)
    who = f'coalesce("user", {ID_TEXT})' if "user" in store.labels else text_of(store, first)
    rows = f"""SELECT *, {who} AS __who, {stable_hash("__who")} AS __unit
        FROM pages WHERE {" AND ".join(conditions)}"""
    since = f"time >= TIMESTAMP '{question.since}'" if question.since else "true"
    test = f"({rows} AND {since})"
    phases = phases_of(db, store, question, test)
    scope = Scope(
        db=db,
        store=store,
        question=question,
        asked={},
        test=f"(SELECT *, {phases.sql} AS __phase FROM {test})",
        history=f"(SELECT *, 0 AS __phase FROM ({rows} AND NOT ({since})))",
        phases=phases,
        ending=ending_of(db, store, question),
        missing_facts=facts.missing_facts(store, question),
        has_users="user" in store.labels,
    )
    return scope.with_metrics(question.metrics)


def check_one_trial(scope: Scope) -> None:
    """Each trial assigns its users afresh, so two cannot be read out as one."""
    if "trial" in scope.store.labels:
        sql = f"SELECT DISTINCT trial FROM {scope.test} WHERE trial IS NOT NULL ORDER BY 1 LIMIT 5"
        trials = scope.db.column(sql)
        if len(trials) > 1:
            raise ReplayError(
                f"{scope.store.path} holds several trials: {listed(trials)}. Choose one, as with "
                f'--where "trial = {literal(trials[0])}"'
            )
