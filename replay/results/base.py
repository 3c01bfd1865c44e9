"""What every result has. The types' fields are those of summary.json."""

from dataclasses import dataclass, field
from typing import Any

FORMAT = 6


@dataclass(kw_only=True)
class Answer:
    headline: str
    reasons: list[str]


@dataclass(kw_only=True)
class Result:
    format: int = FORMAT
    #: The command's arguments, and whatever else it takes to repeat it.
    settings: dict[str, Any]
    answer: Answer
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def metric(self) -> str:
        """The one that the answer is about. Some simulations have only a "value"."""
        return self.settings.get("metric", "value")

    @property
    def is_synthetic(self) -> bool:
        return self.settings["synthetic"]
