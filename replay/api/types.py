"""The types of the arguments that several public functions take."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import Any

PathLike = str | os.PathLike[str]
#: A path, a pattern, a Polars, pandas or Arrow table, or a list of those.
Tables = Any
#: One name, several with commas between them, or a sequence.
Names = str | Sequence[str] | None
#: Built-in names, `FILE.py:CLASS` texts, and instances or classes that follow `replay.Method`.
Methods = str | Sequence[Any] | None
#: A `VarianceModel` or its folder; or variances by item, as a mapping or a table.
Variances = Any
Time = str | datetime.date | None
#: By metric, a lift as a fraction; or texts such as "clicks=-2%".
Guardrails = Mapping[str, float] | Names
