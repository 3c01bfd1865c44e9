"""Orders: each counted once, in one currency, and credited to the click that led to it."""

import re
from collections import Counter

from replay.errors import ReplayError
from replay.notices import counted, listed, logger
from replay.reading.workspace import Workspace
from replay.store.importing.activity import Activity
from replay.store.importing.attribution import orders_with_clicks
from replay.store.importing.parsing import ALWAYS
from replay.system.database import one_row

_MONEY = re.compile(r"(?!.*_(usd|eur|gbp|jpy)$).*(revenue|amount|sales|gmv|value|price|total).*")


def is_money(metric: str) -> bool:
    """Whether it may be in the currency of its row."""
    return bool(_MONEY.fullmatch(metric))


def mixed_currencies(label: str, metric: str, currencies: list[str]) -> ReplayError:
    return ReplayError(
        f"{label}: {metric} is in several currencies ({listed(currencies, 5)}), which cannot be "
        "added up. Name a column in one currency with --map value=COLUMN, or convert with --sql."
    )


def missing_values(count: int, noun: str, metric: str, place: str) -> ReplayError:
    return ReplayError(
        f"{counted(count, f'{noun} has', f'{noun}s have')} an empty or NaN value for {metric!r}, "
        f"the first at {place}. Say what such {noun}s are worth, with --missing zero or "
        "--missing mean."
    )


class Orders:
    """It makes the table `orders`, with a row for each line of an order."""

    def __init__(self, workspace: Workspace, activity: Activity, missing: str | None) -> None:
        self.workspace, self.connection = workspace, workspace.connection
        self.counts = Counter[str]()
        self.values = {
            metric: f"value{n}"
            for n, metric in enumerate(activity.metrics)
            if activity.measures("orders", metric)
        }
        self._all_values = [f"value{n}" for n in range(len(activity.metrics))]
        self._keep_once(activity.orders)
        self._use_one_currency()
        for metric, value in self.values.items():
            self._fill(metric, value, missing)

    def _keep_once(self, lines: str) -> None:
        """An order that is sent again, or reaches a later state, counts as it was first sent."""
        self.connection.execute(
            f"""CREATE OR REPLACE TEMP TABLE orders AS
            FROM ({lines}) WINDOW line AS (PARTITION BY "user", "order", item)
            QUALIFY "order" IS NULL
                OR rank() OVER (line ORDER BY coalesce(click_time, {ALWAYS})) = 1"""
        )
        same = f"""if("order" IS NULL, rest, 0), "order", "user", impression, item, position,
            click_time, {", ".join(self._all_values)}"""
        self.connection.execute(
            f"""CREATE OR REPLACE TEMP TABLE orders AS
            FROM orders
            QUALIFY row_number() OVER (PARTITION BY {same} ORDER BY __file, __row) = 1"""
        )
        kept = 'SELECT count("order"), count(*) - count("order")'
        before, after = (
            one_row(self.connection, f"{kept} FROM {x}") for x in (f"({lines})", "orders")
        )
        self.counts.update(repeated_orders=before[0] - after[0], repeated_rows=before[1] - after[1])

    def _use_one_currency(self) -> None:
        sql = "SELECT list(DISTINCT upper(trim(currency))) FILTER (currency NOT NULL) FROM orders"
        currencies = sorted(one_row(self.connection, sql)[0] or [])
        money = [metric for metric in self.values if is_money(metric)] if currencies[1:] else []
        for metric in money:
            value = self.values[metric]
            sql = f"SELECT bool_and(converted NOT NULL) FROM orders WHERE {value} <> 0"
            if len(money) > 1 or not one_row(self.connection, sql)[0]:
                raise mixed_currencies(self.workspace.files[0][0], metric, currencies)
            self.connection.execute(f"UPDATE orders SET {value} = coalesce(converted, {value})")
            logger.warning(f"Orders are in several currencies, so {metric} is taken in USD.")

    def _fill(self, metric: str, value: str, missing: str | None) -> None:
        count, first, mean = one_row(
            self.connection,
            f"SELECT count(*) - count({value}), min((__file, __row)) FILTER ({value} IS NULL), "
            f"avg({value}) FILTER ({value} <> 0) FROM orders",
        )
        if count and missing is None:
            raise missing_values(count, "order", metric, self.workspace.place(*first))
        if count and missing == "mean" and mean is None:
            raise ReplayError(
                f"No order has a value for {metric!r}, so there is no mean. Use --missing zero."
            )
        if count:
            fill = float(f"{mean:.12g}") if missing == "mean" else 0.0
            self.connection.execute(f"UPDATE orders SET {value} = {fill!r} WHERE {value} IS NULL")
            logger.info(f"{metric}: {counted(count, 'order')} without a value got {fill:.6g}.")
            self.counts["filled_values"] += count

    def _refuse_if_none_match(self, clicks: str, key: str) -> None:
        if one_row(self.connection, "SELECT count(click) FROM orders")[0]:
            return
        file, row, item, user = one_row(
            self.connection, f'SELECT __file, __row, {key}, "user" FROM orders ORDER BY 1, 2, 3'
        )
        nearest = self.connection.execute(
            f'SELECT {key}, "user" FROM ({clicks}) '
            f'ORDER BY "user" = ? DESC, {key} = ? DESC, 1, 2 LIMIT 1',
            [user, item],
        ).fetchall()
        beside = "".join(f", beside a click on {c!r} by user {by!r}" for c, by in nearest)
        raise ReplayError(
            f"No order matches any click, so every click would be worth 0. The first is at "
            f"{self.workspace.place(file, row)}: {item!r} by user {user!r}{beside}. Write the ids "
            "of items and users alike, as with --sql, or import clicks alone with --map value="
        )

    def _report(self, window: str) -> list[str]:
        sentences = []
        for metric, value in self.values.items():
            total, credited, late = one_row(
                self.connection,
                f"SELECT sum(abs({value})), sum(abs({value}) * in_time::INT), "
                f"sum(abs({value}) * (click NOT NULL AND NOT in_time)::INT) FROM orders",
            )
            if not total:
                continue
            reasons = {
                "is for items that the buyer had not clicked in a list": total - credited - late,
                f"came over {window} after the click (--order-window)": late,
            }
            rest = [
                f"{part / total:.0%} {why}" for why, part in reasons.items() if part > 1e-9 * total
            ]
            amounts = " of ".join(f"{round(amount, 2):,.12g}" for amount in (credited, total))
            credit = f"{credited / total:.0%} of the {metric} in orders ({amounts})"
            sentences.append(f"{'; '.join([f'{credit} is credited to clicks', *rest])}.")
        return sentences

    def credit(self, clicks: str, key: str, window: str) -> tuple[str, list[str]]:
        """SQL for each credited line, as one more row of its click; and how much that covers.

        `clicks` are those that belong to something shown.
        """
        matched = orders_with_clicks("FROM orders", clicks, key, window)
        self.connection.execute(f"CREATE OR REPLACE TEMP TABLE orders AS {matched}")
        self._refuse_if_none_match(clicks, key)
        (self.counts["values_without_click"],) = one_row(
            self.connection, "SELECT count(*) FROM orders WHERE NOT in_time"
        )
        values = "".join(f", coalesce({value}, 0) AS {value}" for value in self._all_values)
        lines = f"""SELECT * EXCLUDE (click, in_time) REPLACE (
                click.impression AS impression, click.time AS click_time, NULL::TIMESTAMP AS time,
                hash(rest, click_time, "order", "user", position) AS rest {values})
            FROM orders WHERE in_time"""
        return lines, self._report(window)
