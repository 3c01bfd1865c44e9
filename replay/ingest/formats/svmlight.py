"""Reading LETOR files, whose lines are `relevance qid:N feature:value ... # comment`."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from replay.arrays import Floats
from replay.errors import ReplayError
from replay.ingest.formats.paths import expand
from replay.ingest.formats.text import read_lines
from replay.system.files import PathLike

Features = dict[int, float]


@dataclass(frozen=True)
class JudgedQuery:
    """One query's documents."""

    id: str
    file: str
    relevance: Floats
    documents: list[Features]
    #: The ids of all features in the file.
    feature_ids: frozenset[int]

    def columns(self, features: Sequence[int]) -> Floats:
        """By document and feature. The format leaves zeros out."""
        return np.array([[row.get(feature, 0.0) for feature in features] for row in self.documents])


def _parse(fields: list[str]) -> tuple[str, float, Features]:
    """Raises ValueError with the cause."""
    if not re.fullmatch(r"(\+?[0-9]+|-1)(\.0*)?", fields[0]):
        raise ValueError(f"the relevance {fields[0][:40]!r} is not a whole number from 0, or -1")
    if len(fields) < 3 or not fields[1].startswith("qid:") or fields[1] == "qid:":
        raise ValueError("the relevance is not followed by qid:N and features")
    features: Features = {}
    for field in fields[2:]:
        key, _, text = field.partition(":")
        try:
            # LETOR 3.0 writes NULL for a score that is lower than all others.
            feature, value = int(key), -math.inf if text == "NULL" else float(text)
        except ValueError:
            raise ValueError(f"{field[:40]!r} is not feature:value") from None
        if feature in features or not (math.isfinite(value) or text == "NULL"):
            raise ValueError(f"{field[:40]!r} repeats a feature, or is not finite")
        features[feature] = value
    return fields[1][4:], float(fields[0]), features


def _read_file(path: Path) -> list[JudgedQuery]:
    queries: dict[str, list[tuple[float, Features]]] = defaultdict(list)
    for number, line in enumerate(read_lines(path), 1):
        if fields := line.partition("#")[0].split():
            try:
                query, relevance, features = _parse(fields)
            except ValueError as error:
                raise ReplayError(
                    f"{path}, line {number}: {error}. A LETOR line reads "
                    "`relevance qid:N feature:value ... # comment`."
                ) from None
            if relevance >= 0:  # Unjudged documents have -1.
                queries[query].append((relevance, features))
    if not queries:
        raise ReplayError(f"{path} is empty: it has no LETOR lines. Copy it again.")
    ids = frozenset(feature for rows in queries.values() for _, row in rows for feature in row)
    return [
        JudgedQuery(query, str(path), np.array([r for r, _ in rows]), [row for _, row in rows], ids)
        for query, rows in queries.items()
    ]


def read_letor(paths: Iterable[PathLike]) -> list[JudgedQuery]:
    files = {path.resolve(): path for given in paths for path in expand(given)}
    return [query for path in files.values() for query in _read_file(path)]
