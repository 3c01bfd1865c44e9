"""Notices for the user. They go to the `replay` logger; the command prints them to stderr."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

logger = logging.getLogger("replay")


@contextmanager
def quiet() -> Iterator[None]:
    """Lets only warnings through."""
    level = logger.level
    logger.setLevel(max(logger.getEffectiveLevel(), logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def held_back() -> Iterator[list[logging.LogRecord]]:
    """Gathers this thread's notices in place of giving them."""
    notices, thread = list[logging.LogRecord](), threading.get_ident()

    def passes(notice: logging.LogRecord) -> bool:
        if notice.thread == thread:
            notices.append(notice)
        return notice.thread != thread

    logger.filters.insert(0, passes)  # The innermost comes first.
    try:
        yield notices
    finally:
        logger.removeFilter(passes)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: list[str], most: int = 40) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + rest


def in_words(names: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
