"""Orders: each counted once, in one currency, and credited to the click that led to it."""

from collections import Counter

from replay.errors import ReplayError
from replay.ingest.events.activity import FILE, Activity, Traits
from replay.ingest.events.attribution import Link, is_within, with_cause
from replay.ingest.events.clicks import key_of
from replay.ingest.roles.order_rows import CANCELLED_ITEM, CANCELLED_ORDER, is_money
from replay.ingest.roles.parsing import ALWAYS, NEVER
from replay.ingest.workspace import Workspace
from replay.notices import counted, listed, logger
from replay.store.orders import FAILED, LATE, NO_ITEM, NOT_CLICKED, REFUND, REPEATED
from replay.system.database import Relation, name


def mixed_currencies(label: str, metric: str, currencies: list[str]) -> ReplayError:
    return ReplayError(
        f"{label}: {metric} is in several currencies ({listed(currencies, 5)}), which cannot be "
        "added up. Name a column in one currency with --map value=COLUMN, or convert with --sql."
    )


def missing_values(count: int, noun: str, metric: str, place: str) -> ReplayError:
    return ReplayError(
        f"{counted(count, f'{noun} has', f'{noun}s have')} an empty or impossible value for "
        f"{metric!r}, the first at {place}. Say what such {noun}s are worth, with --missing "
        "zero or --missing mean."
    )


class Orders:
    """It keeps a table with a row for each line of an order or a refund. A line's `state` is null,
    or the reason why it does not count as an order."""

    def __init__(self, workspace: Workspace, activity: Activity, traits: Traits) -> None:
        self.workspace, self.db, self.traits = workspace, workspace.db, traits
        self.counts = Counter[str]()
        self._all_values = [f"value{n}" for n in range(len(activity.metrics))]
        self.values = {
            metric: value
            for metric, value in zip(activity.metrics, self._all_values, strict=True)
            if activity.measures("orders", metric)
        }
        self.lines = self.db.table(
            self._with_repeats(self._cancelled(self._stated(activity.orders)))
        )
        repeats = f"SELECT count(\"order\"), count(*) FROM {self.lines} WHERE state = '{REPEATED}'"
        with_ids, repeated = self.db.row(repeats)
        self.counts.update(repeated_orders=with_ids, repeated_rows=repeated - with_ids)

    def _stated(self, lines: Relation) -> Relation:
        """A negative amount is a refund. So is an order that comes again as refunded."""
        money = [value for metric, value in self.values.items() if is_money(metric)]
        is_negative = " OR ".join([*(f"{value} < 0" for value in money), "false"])
        was_paid = '"order" NOT NULL AND bool_or(state IS NULL) OVER (PARTITION BY "order", item)'
        buyer = 'if("order" IS NULL, NULL, min("user") OVER (PARTITION BY "order"))'
        return f"""(SELECT * REPLACE (
                CASE WHEN state = 'refunded' THEN if({was_paid}, '{REFUND}', '{FAILED}')
                    WHEN state IS NULL AND ({is_negative}) THEN '{REFUND}' ELSE state END AS state,
                coalesce("user", {buyer}) AS "user", nullif(item, '') AS item)
            FROM {lines})"""

    def _cancelled(self, lines: Relation) -> Relation:
        """What is cancelled later counts as failed. The row that cancels it is then a repeat."""
        is_cancelling = f"state IN ('{CANCELLED_ITEM}', '{CANCELLED_ORDER}')"
        last = f"max(coalesce(click_time, {ALWAYS})) FILTER"
        of_order = f"{last} (state = '{CANCELLED_ORDER}' OR ({is_cancelling} AND item IS NULL))"
        cancelled_at = f"""greatest({of_order} OVER (PARTITION BY "order"),
            {last} ({is_cancelling}) OVER (PARTITION BY "order", item))"""
        is_cancelled = f'"order" NOT NULL AND {cancelled_at} >= coalesce(click_time, {NEVER})'
        was_paid = '"order" NOT NULL AND bool_or(state IS NULL) OVER (PARTITION BY "order")'
        state = f"""CASE WHEN {is_cancelling} THEN if({was_paid}, '{REPEATED}', '{FAILED}')
            WHEN state IS NULL AND {is_cancelled} THEN '{FAILED}'
            WHEN state = '{REFUND}' AND "order" NOT NULL AND {cancelled_at} NOT NULL
                THEN '{REPEATED}' ELSE state END"""
        return f"(SELECT * REPLACE ({state} AS state) FROM {lines})"

    def _with_repeats(self, lines: Relation) -> str:
        """An order that is sent again, or reaches a later state, counts as it was first sent. Where
        files differ on a line of one time, the least amount counts, whichever file came first."""
        time = f"coalesce(click_time, {ALWAYS})"
        of_the_item = 'PARTITION BY state, "user", "order", item'
        comes_later = f'"order" NOT NULL AND {time} > min({time}) OVER ({of_the_item})'
        same = f"""{of_the_item}, if("order" IS NULL, rest, 0), impression, line, position,
            click_time, {", ".join(self._all_values)}"""
        is_copy = f"row_number() OVER ({same} ORDER BY __version, __row) > 1"
        of_the_line = f"{of_the_item}, line, click_time"
        total = f"sum({next(iter(self.values.values()), '0')}) OVER ({of_the_line}, {FILE})"
        is_edit = f'"order" NOT NULL AND __version > min(__version) OVER ({of_the_line})'
        is_over = f"state IS NULL AND ({comes_later} OR {is_edit})"
        return f"""SELECT * EXCLUDE (__version)
                REPLACE (if({is_over} OR {is_copy}, '{REPEATED}', state) AS state), false AS filled
            FROM (SELECT *, ({total}, {FILE}) AS __version FROM {lines})"""

    def currencies(self) -> list[str]:
        sql = f"""SELECT DISTINCT upper(trim(currency)) FROM {self.lines}
            WHERE currency NOT NULL AND state IS NULL"""
        return self.traits.all_of("currency", self.db.column(sql))

    def use_one_currency(self, currencies: list[str]) -> None:
        money = [metric for metric in self.values if is_money(metric)] if currencies[1:] else []
        for metric in money:
            value = self.values[metric]
            lacks = f"FROM {self.lines} WHERE {value} <> 0 AND state IS NULL AND converted IS NULL"
            if len(money) > 1 or self.db.has_rows(lacks):
                raise mixed_currencies(self.workspace.label, metric, currencies)
            self.db.execute(f"UPDATE {self.lines} SET {value} = converted WHERE {value} <> 0")
            logger.warning(f"Orders are in several currencies, so {metric} is taken in USD.")

    def fill(self, missing: str | None) -> None:
        for metric, value in self.values.items():
            self._fill(metric, value, missing)
            self._settle_refunds(value)

    def _fill(self, metric: str, value: str, missing: str | None) -> None:
        count, first, mean = self.db.row(
            f"SELECT count(*) - count({value}), min((__file, __row)) FILTER ({value} IS NULL), "
            f"avg({value}) FILTER ({value} <> 0) FROM {self.lines} WHERE state IS NULL"
        )
        if count and missing is None:
            raise missing_values(count, "order", metric, self.workspace.place(*first))
        if count and missing == "mean" and mean is None:
            raise ReplayError(
                f"No order has a value for {metric!r}, so there is no mean. Use --missing zero."
            )
        if count:
            fill = float(f"{mean:.12g}") if missing == "mean" else 0.0
            empty = f"{value} IS NULL AND state IS NULL"
            self.db.execute(
                f"UPDATE {self.lines} SET {value} = {fill!r}, filled = true WHERE {empty}"
            )
            logger.info(f"{metric}: {counted(count, 'order')} without a value got {fill:.6g}.")
            self.counts["filled_values"] += count

    def _settle_refunds(self, value: str) -> None:
        """A refund is negative. Without an amount, it takes back all of its item or order. It
        never takes back more, though its total may have tax and shipping. One that comes after its
        order has been paid back in full is a repeat."""
        if not self.db.has_rows(f"FROM {self.lines} WHERE state = '{REFUND}'"):
            return
        paid = f'sum({value}) FILTER (state IS NULL) OVER (PARTITION BY "order")'
        of_item = f'sum({value}) FILTER (state IS NULL) OVER (PARTITION BY "order", item)'
        whole = f'if("order" IS NULL, NULL, if(item IS NULL, {paid}, {of_item}))'
        amount = f"if(state = '{REFUND}', -abs(coalesce({value}, {whole}, 0)), {value})"
        earlier = f"""sum({value}) FILTER (state = '{REFUND}') OVER (
            PARTITION BY "order" ORDER BY click_time, item, line, {value}
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)"""
        is_over = f"state = '{REFUND}' AND \"order\" NOT NULL AND -{earlier} >= {paid}"
        is_open = f"state = '{REFUND}' AND \"order\" NOT NULL AND ({is_over}) IS NOT true"
        at_most = f"if({is_open}, greatest({value}, -{paid} - coalesce({earlier}, 0)), {value})"
        self.lines = self.db.table(
            f"""SELECT * REPLACE (if({is_over}, '{REPEATED}', state) AS state, {at_most} AS {value})
            FROM (SELECT * REPLACE ({amount} AS {value}) FROM {self.lines})"""
        )

    def credit(self, clicks: Relation, window: str) -> None:
        """Each line goes to the latest click on its item: in the impression that it names or,
        failing that, by its buyer. `clicks` have their places."""
        key = key_of("orders", f"(FROM {self.lines} WHERE state IS NULL)", self.traits)
        links = [Link((column, key)) for column in ("impression", "user", "visitor")]
        causes = f"(SELECT * REPLACE (click_time AS time) FROM {clicks})"
        reason = f"""CASE WHEN state NOT NULL THEN state WHEN {key} IS NULL THEN '{NO_ITEM}'
            WHEN cause IS NULL THEN '{NOT_CLICKED}'
            WHEN NOT {is_within("click_time", "cause.time", window)} THEN '{LATE}' END"""
        caused = with_cause(self.lines, causes, links)
        self.lines = self.db.table(f"SELECT *, {reason} AS reason FROM {caused}")
        self.counts["values_without_click"] = self.db.value(
            f"SELECT count(reason) FROM {self.lines} WHERE state IS NULL"
        )

    def check_some_match(self, clicks: Relation, is_strict: bool) -> None:
        of_items = f"{self.lines} WHERE state IS NULL AND reason IS DISTINCT FROM '{NO_ITEM}'"
        some_match = self.traits.has("orders after a click", f"FROM {of_items} AND cause NOT NULL")
        if some_match or not self.db.has_rows(f"FROM {of_items}"):
            return
        file, row, item, user = self.db.row(
            f'SELECT __file, __row, item, "user" FROM {of_items} ORDER BY 1, 2, 3'
        )
        nearest = self.db.rows(
            f'SELECT item, "user" FROM {clicks} '
            'ORDER BY "user" = ? DESC, item = ? DESC, 1, 2 LIMIT 1',
            [user, item],
        )
        beside = "".join(f", beside a click on {c!r} by user {by!r}" for c, by in nearest)
        message = (
            f"No order matches any click, so every click would be worth 0. The first is at "
            f"{self.workspace.place(file, row)}: {item!r} by user {user!r}{beside}. Write the ids "
            "of items and users alike, as with --sql. Or import clicks alone, without --orders "
            "and with --map value="
        )
        if is_strict:
            raise ReplayError(message)
        logger.warning(message)

    @property
    def as_clicks(self) -> str:
        """SQL for each credited line, as one more row of its click. `rest` tells them apart, and
        has a click's values added in an order that the files cannot change."""
        values = "".join(f", coalesce({value}, 0) AS {value}" for value in self._all_values)
        by_value = ", ".join(self._all_values) or "NULL"
        return f"""SELECT cause.id AS id, cause.position AS position, cause.time AS click_time,
                row_number() OVER (ORDER BY {by_value})::UBIGINT AS rest,
                __file, __row {values}
            FROM {self.lines} WHERE reason IS NULL"""

    @property
    def as_stored(self) -> str:
        """SQL for the view `orders`. A guest's order is that of whoever made its click."""
        values = "".join(f"{value} AS {name(metric)}, " for metric, value in self.values.items())
        return f"""SELECT "order" AS order_id, coalesce(cause.user, "user") AS "user",
                click_time AS time, item, {values}
                if(reason IS NULL, cause.id, NULL) AS impression,
                if(reason IS NULL, cause.time, NULL) AS click_time, reason, filled
            FROM {self.lines}"""
