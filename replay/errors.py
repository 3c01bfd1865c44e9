"""The one exception that bad input raises, and the checks that many modules share."""

import difflib
import math
import numbers
from collections.abc import Iterable


class ReplayError(Exception):
    """The error for any input that the product refuses.

    Its message names the place, the cause and a remedy. The command line prints it, and exits with
    2.

    Example:
        >>> try:
        ...     replay.inspect("no-such-store")
        ... except replay.ReplayError as error:
        ...     "no-such-store" in str(error)
        True
    """


def check_choice(kind: str, given: str, known: Iterable[str]) -> None:
    """Refuse a name that is not among the known ones, and suggest the nearest."""
    known = list(known)
    if given not in known:
        nearest = difflib.get_close_matches(str(given), known, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ReplayError(f"Unknown {kind} {given!r}.{hint} Choose from: {', '.join(known)}.")


def check_number(flag: str, given: float, low: float, high: float = math.inf) -> None:
    """Refuse a setting that is not a finite number from `low` to `high`."""
    if not (isinstance(given, numbers.Real) and math.isfinite(given) and low <= given <= high):
        allowed = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise ReplayError(f"{flag} must be {allowed}, but it is {given!r}.")


def check_count(flag: str, given: int, low: int, high: float = math.inf) -> None:
    """Refuse a setting that is not a whole number from `low` to `high`."""
    if not isinstance(given, numbers.Integral):
        raise ReplayError(f"{flag} must be a whole number, but it is {given!r}.")
    check_number(flag, given, low, high)


def check_unused(command: str, /, **flags: tuple[object, object]) -> None:
    """Refuse flags that would be ignored. Each comes with its value and its default."""
    for name, (given, default) in flags.items():
        if given != default:
            raise ReplayError(
                f"--{name.replace('_', '-')} has no effect on `{command}`. Leave it out."
            )
