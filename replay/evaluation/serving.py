"""Whether `Trial` can serve a method as it was replayed, and the lines that do so."""

import json
import shlex
from dataclasses import dataclass

from replay.methods.base import Options, Recipe
from replay.stats.assignment import BY_USER
from replay.trials import METHODS, SCHEDULE, SCHEDULED

#: What the lines call the store of the new test, and the folder of its read-out.
STORE, READOUT = "TEST_STORE", "readout"


@dataclass(frozen=True)
class LiveTest:
    """The test that a replay's answer is for."""

    rankers: list[str]
    depth: int
    metric: str
    assignment: str
    options: Options

    def obstacle(self, method: Recipe) -> str | None:
        """Why `Trial` cannot serve a built-in method. A user's class is theirs to serve."""
        if method.user_code:
            return None
        if method.name not in METHODS or (method.settings and self.options != Options()):
            return "Trial cannot serve it"
        if method.name in SCHEDULED and self.assignment == BY_USER:
            return "Trial serves it by impression only, and this log was assigned by user"
        return None

    def lines(self, method: Recipe) -> list[str] | None:
        """The `Trial` that serves the method, and the command that reads it out. A method that
        adapts has a third line, for the `Trial` of each day after the first."""
        if method.user_code:
            return None
        trial = (
            f'replay.Trial("my-test", {json.dumps(self.rankers, ensure_ascii=False)}, '
            f'method="{method.name}", depth={self.depth}, assign="{self.assignment}"'
        )
        lines = [
            f"{trial})",
            f"replay compare {STORE} --by query --methods {method.name} "
            f"--metric {shlex.quote(self.metric)} --out {READOUT}",
        ]
        if method.name in SCHEDULED:
            lines.append(f'{trial}, schedule="{READOUT}/{SCHEDULE}")')
        return lines
