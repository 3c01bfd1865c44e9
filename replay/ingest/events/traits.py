"""What holds somewhere in a log, and so decides how all of it is joined.

If one click has a time, for example, every id is split among its queries. A store keeps its traits,
so that a part of its events is joined in the same way as the whole.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from replay.system.database import Database


@dataclass(frozen=True)
class Traits:
    db: Database
    #: Those that the store has, if only a part is joined; and those met so far.
    found: set[str] = field(default_factory=set)

    def has(self, trait: str, rows: str) -> bool:
        """Whether the log has the trait, which any of these `rows` would give it."""
        if trait not in self.found and self.db.has_rows(rows):
            self.found.add(trait)
        return trait in self.found

    def all_of(self, kind: str, met: Iterable[str]) -> list[str]:
        """All that the log has of a kind, such as its currencies, given those that were `met`."""
        prefix = f"{kind}: "
        self.found.update(prefix + one for one in met)
        return sorted(one.removeprefix(prefix) for one in self.found if one.startswith(prefix))
