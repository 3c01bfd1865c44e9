"""Sums in SQL that the order of adding cannot change."""

#: They are of whole multiples of 1 / SCALE.
SCALE = 2**40


def exact_sum(amount: str) -> str:
    return f"coalesce(sum((({amount})::DOUBLE * {SCALE})::HUGEINT), 0)::DOUBLE / {SCALE}"
