"""The view `orders`: every line of every order and refund, and what became of it."""

from replay.system.database import Database, Relation, name

#: Why no click got a line. One that a click got has no reason.
NOT_CLICKED, LATE, NO_ITEM = "not clicked", "late", "no item"
#: These lines are no orders.
REPEATED, FAILED, REFUND = "repeated", "failed", "refund"
#: SQL for whether a line counts as ordered.
IS_ORDERED = f"coalesce(reason NOT IN ('{REPEATED}', '{FAILED}', '{REFUND}'), true)"


def _amount(number: float) -> str:
    return f"{round(number, 2):,.12g}"


def account(db: Database, orders: Relation, metric: str, window: str) -> str | None:
    """Where all of a metric went, in words."""
    sql = f"SELECT reason, sum({name(metric)}) FROM {orders} GROUP BY 1"
    sums = {reason: amount for reason, amount in db.rows(sql) if amount}
    uncredited = {
        NOT_CLICKED: "is for items that the buyer had not clicked in a list before",
        LATE: f"came over {window} after the click (--order-window)",
        NO_ITEM: "is in orders that name no item",
    }
    total = sum(sums.get(reason, 0) for reason in (None, *uncredited))
    sentences = []
    if total:
        credited = sums.get(None, 0)
        parts = [
            f"{credited / total:.0%} of the {metric} in orders ({_amount(credited)} of "
            f"{_amount(total)}) is credited to clicks",
            *(f"{sums[key] / total:.0%} {why}" for key, why in uncredited.items() if key in sums),
        ]
        sentences.append("; ".join(parts) + ".")
    apart = {REPEATED: "was sent again", FAILED: "failed or was cancelled", REFUND: "was refunded"}
    if rest := [f"{_amount(abs(sums[key]))} {fate}" for key, fate in apart.items() if key in sums]:
        start = "Apart from that," if total else f"Of the {metric} in orders,"
        sentences.append(f"{start} {', '.join(rest)}.")
    return " ".join(sentences) or None
