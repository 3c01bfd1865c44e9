"""The query that gives every log the same typed columns, with a row for each item or click."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from replay.column_names import LABELS
from replay.errors import ReplayError
from replay.ingest.canonical.sorting import Given, Sources
from replay.ingest.canonical.sources import find_sources
from replay.ingest.events import people
from replay.ingest.events.activity import Activity, Events, Traits, with_earlier
from replay.ingest.events.clicks import unmatched
from replay.ingest.events.linking import JoinRules, link, of_experiment
from replay.ingest.events.repeats import without_repeats
from replay.ingest.events.showings import showings_of, with_showings
from replay.ingest.roles.finding import find_column
from replay.ingest.roles.parsing import parsed
from replay.ingest.roles.shapes import Rows
from replay.ingest.workspace import Workspace
from replay.notices import logger
from replay.store.manifest import STORED_LABELS, Store, kept_column
from replay.system.database import Database, Relation, literal, name


@dataclass(frozen=True)
class Joined:
    """Each item shown, once for each of its clicks and orders.

    Clicks that were linked have a position. Others stand in their list's row, and have an item.
    """

    activity: Activity
    is_linked: bool

    def _value(self, index: int, metric: str) -> str:
        value = f"value{index}"
        if self.activity.measures("orders", metric):  # A click without an order is worth 0.
            return f"coalesce(c.{value}, if(c.__row NOT NULL, 0, NULL)) AS {value}"
        if self.activity.measures("clicks", metric):
            return f"c.{value}"
        return f"if(c.later, 0, s.{value}) AS {value}"

    def sql(self, by_showing: bool) -> str:
        """Unless it is `by_showing`, each id is taken for one impression."""
        activity = self.activity
        shown = f"SELECT *, impression AS id FROM {activity.shown}"
        if by_showing and not self.is_linked:
            showings = showings_of(activity.shown, by_query=False)
            shown = f"FROM {with_showings(activity.shown, showings)}"
        if not activity.clicks:
            own = "id AS impression, hash(rest, time) AS rest"
            return f"SELECT * REPLACE ({own}), false AS later FROM ({shown})"
        clicks, keys = activity.clicks, ["impression", "position"]
        if not self.is_linked:
            clicks = f"(SELECT *, false AS later FROM {clicks})"
            keys = ["__file", "__row", "item"] if by_showing else ["impression", "item"]
        labels = [*LABELS, *map(kept_column, activity.kept)]
        values = "".join(f", {self._value(*both)}" for both in enumerate(activity.metrics))
        return f"""SELECT s.id AS impression, s.query, s.position, s.item, s.time, s.team,
            {", ".join(f"s.{name(label)}" for label in labels)},
            c.__row NOT NULL AS clicked, coalesce(c.later, false) AS later,
            coalesce(c.click_time, s.click_time) AS click_time, coalesce(c.rest, 0) AS rest,
            coalesce(c.__file, s.__file) AS __file, coalesce(c.__row, s.__row) AS __row {values}
            FROM ({shown}) s LEFT JOIN {clicks} c
                ON {" AND ".join(f"s.{key} = c.{key}" for key in keys)}"""


@dataclass(frozen=True)
class Records:
    parts: list[Joined]
    metrics: list[str]
    #: The roles that any row has.
    roles: set[str]
    #: The labels that `sql` gives too, and whether the user named each one's column.
    labels: dict[str, bool]
    #: The log's columns by role.
    columns: dict[str, str]
    numbered: bool
    #: Whether an impression can have several items. If not, none is a later page.
    has_rankings: bool
    #: Whether the showings under one id are told apart. That is slow, so it is done only once some
    #: are found. Then `further_showings` counts them.
    by_showing: bool = False
    further_showings: int = 0
    #: Where events are kept: the metrics of each kind of event, and the traits of the log.
    traits: list[str] = field(default_factory=list)
    measured: dict[str, list[str]] = field(default_factory=dict)
    #: What linking them left out or merged, and SQL for the orders and the assignments.
    linking_counts: Counter[str] = field(default_factory=Counter)
    orders: str | None = None
    assigned: str | None = None
    #: The ids of impressions that another file has too.
    repeated: Relation | None = None

    @property
    def sql(self) -> str:
        """It gives impression, query, position, item, clicked, later, time, click_time, rest, the
        labels, the row's place, and value0, value1 and so on for `metrics`."""
        sql = " UNION ALL BY NAME ".join(f"({part.sql(self.by_showing)})" for part in self.parts)
        if self.repeated:
            return f"FROM ({sql}) ANTI JOIN {self.repeated} USING (impression)"
        return sql


def _activity(workspace: Workspace, metrics: list[str], **kinds: list[Rows]) -> Activity:
    relations = {"shown": ""}
    for kind, some in kinds.items():
        if queries := [parsed(rows, metrics, kind) for rows in some]:
            relations[kind] = workspace.db.view(" UNION ALL BY NAME ".join(queries))
    measured = {
        kind: [metric for metric in metrics if any(metric in rows.roles.values for rows in some)]
        for kind, some in kinds.items()
    }
    kept = tuple(dict.fromkeys(stored for rows in kinds["shown"] for stored in rows.roles.kept))
    return Activity(metrics, measured=measured, kept=kept, **relations)


def _of_whole_rows(
    workspace: Workspace,
    sources: Sources,
    metrics: list[str],
    rules: JoinRules,
    counts: Counter[str],
) -> list[Activity]:
    """For tables whose rows say both what was shown and what was clicked."""
    activities = []
    for shape in sources.shown:
        clicks, roles = [shape.clicks] if shape.clicks else [], shape.shown.roles.columns
        activity = _activity(workspace, metrics, shown=[shape.shown], clicks=clicks)
        if "visitor" in roles:
            activity = replace(activity, shown=people.with_guests(activity.shown, "user" in roles))
        if "event_id" in roles:
            activity, repeats = without_repeats(workspace.db, activity)
            counts["repeated_events"] += repeats
        if clicks:
            lost = f"(FROM {activity.clicks} ANTI JOIN {activity.shown} USING (impression, item))"
            counts += unmatched(workspace, lost, activity.clicks, activity.shown, "item", True)
        marks = f"'shown' AS kind, {literal(rules.experiment)} AS chosen"
        activity = replace(activity, shown=f"(SELECT *, {marks} FROM {activity.shown})")
        activity, others = of_experiment(workspace, activity, rules)
        counts["other_experiments"] += others
        activities.append(activity)
    return activities


def _filled_roles(db: Database, activity: Activity) -> set[str]:
    tables = filter(None, (activity.shown, activity.clicks))
    roles = ["time", "team", *STORED_LABELS]
    counts = ", ".join(f"count({name(role)})" for role in roles)
    filled = db.row(f"SELECT {counts} FROM {activity.shown}")
    found = {role for role, count in zip(roles, filled, strict=True) if count}
    if any(db.has_rows(f"FROM {rows} WHERE click_time NOT NULL") for rows in tables):
        found.add("click_time")
    return found


class Log:
    """The rows that one import brings, and the records that follow from them."""

    def __init__(self, workspace: Workspace, store: Store, given: Given, rules: JoinRules) -> None:
        self.workspace, self.given = workspace, given
        self.sources = sources = find_sources(workspace, given, store)
        keep_time = rules.repeats_keep_time or sources.repeats_keep_time
        self.rules = replace(rules, repeats_keep_time=keep_time)
        self.metrics = [*dict.fromkeys(m for rows in sources.rows for m in rows.roles.values)]
        self.numbered = any(shape.shown.is_numbered for shape in sources.shown)
        in_lists = all("__number" in shape.shown.table.columns for shape in sources.shown)
        self.has_rankings = in_lists or not self.numbered
        if not self.has_rankings:
            logger.warning(
                "There is no impression column, so each row is a ranking of one. That serves "
                "`compare` and train-variance. For a replay, add --map impression=COLUMN."
            )
        #: If clicks, orders or assignments come in rows of their own, or did so before.
        self.events: Events | None = None
        if sources.are_events or store.assigned or store.orders:
            new = _activity(
                workspace,
                self.metrics,
                shown=[shape.shown for shape in sources.shown],
                clicks=sources.clicks + [shape.clicks for shape in sources.shown if shape.clicks],
                orders=sources.orders,
                people=sources.people,
            )
            self.events = with_earlier(workspace, store, new, rules.experiment)

    @property
    def first_mapped(self) -> str | None:
        """The metric of the first `--map value=`."""
        mapped = [column for role, column in self.given.mapped.pairs if role.endswith("value")]
        for rows in self.sources.rows if mapped else ():
            for metric, column in rows.roles.values.items():
                if column == find_column(rows.table, mapped[0]):
                    return metric
        return None

    @property
    def left_out(self) -> Counter[str]:
        """What never became a record or a stored event."""
        return self.sources.counts + Counter(damaged_lines=self.workspace.damaged)

    def of_whole_rows(self) -> Records:
        """For a log without `events`."""
        sources = self.sources
        found = _of_whole_rows(self.workspace, sources, self.metrics, self.rules, sources.counts)
        roles = {role for rows in sources.rows for role in rows.roles.columns}
        if "visitor" in roles:
            roles.add("user")
        return self._records(found, roles, is_linked=False)

    def of_events(self, events: Events, rows: Relation, known: Iterable[str] = ()) -> Records:
        """`rows` are the `events`, or some of them in a log with the `known` traits."""
        db = self.workspace.db
        traits = Traits(db, {*known})
        linked = link(self.workspace, events.activity(rows, traits), self.rules, traits)
        roles = traits.all_of("role", _filled_roles(db, linked.activity))
        if linked.assigned and "ranker" not in roles:
            raise ReplayError(
                "No user who was assigned to a ranker saw anything afterwards. Write the users' "
                "ids alike in both places, or name their column with --map user=COLUMN."
            )
        return replace(
            self._records([linked.activity], {*roles}, is_linked=True),
            traits=sorted(traits.found),
            measured=linked.activity.measured,
            linking_counts=linked.counts,
            orders=linked.orders,
            assigned=linked.assigned,
        )

    def _records(self, activities: list[Activity], roles: set[str], is_linked: bool) -> Records:
        metrics, mapped = activities[0].metrics, self.given.mapped
        labels = {r: bool(mapped.columns(r)) for r in STORED_LABELS if r in roles - {*metrics}}
        labels |= {kept_column(stored): True for one in activities for stored in one.kept}
        return Records(
            parts=[Joined(activity, is_linked) for activity in activities],
            metrics=metrics,
            roles=roles,
            labels=labels,
            columns=self.sources.columns,
            numbered=self.numbered,
            has_rankings=self.has_rankings,
            by_showing=is_linked,
        )
