"""SQL for the fields of an export, whose columns go by their names in snake case."""

from collections import defaultdict

from replay.ingest.formats.cells import Column
from replay.ingest.workspace import Table
from replay.naming import snake

#: The columns that may hold a field, in snake case. The first that is filled counts.
Field = tuple[str, ...]


class Fields:
    def __init__(self, table: Table) -> None:
        self._columns = defaultdict(list)
        for column in table.columns:
            self._columns[snake(column)].append(Column(table, column))

    def present(self, field: Field) -> list[Column]:
        return [column for key in field for column in self._columns.get(key, [])]

    def text(self, field: Field, entry: int = 1) -> str:
        """Of a list, one `entry`."""
        texts = (f"{c.sql}[{entry}]::VARCHAR" if c.is_list else c.text for c in self.present(field))
        filled = [f"nullif(nullif({text}, ''), '(not set)')" for text in texts]
        return f"coalesce({', '.join([*filled, 'NULL::VARCHAR'])})"

    def number(self, field: Field) -> str:
        numbers = [column.number() for column in self.present(field)]
        return f"coalesce({', '.join([*numbers, 'NULL::DOUBLE'])})"

    def least(self, field: Field) -> str:
        """The least of its amounts that is not 0."""
        amounts = [f"nullif({column.number()}, 0)" for column in self.present(field)]
        return f"least({', '.join([*amounts, 'NULL::DOUBLE'])})"


def line_value(own: str, quantity: str, total: str, paid: str, order: str) -> str:
    """SQL for what one line of an order is worth. `order` is the window over the order's lines.

    That is its `own` amount, less its share of any discount, by which the lines add up to more than
    was `paid`. Without an amount of its own, it gets a share of the `total`, by quantity. So it
    does where every line's is 0, as a tracker sends a price that it was not given.
    """
    discounted = f"least(1, if({paid} > 0, {paid} / nullif(abs(sum({own}) {order}), 0), 1))"
    is_unpriced = f"max(abs({own})) {order} = 0 AND {total} <> 0"
    share = f"{total} * {quantity} / sum({quantity}) {order}"
    return f"coalesce(if({is_unpriced}, NULL, {own} * {discounted}), {share})"
