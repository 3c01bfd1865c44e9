"""Random numbers that depend on a key alone, in any process, release or language."""

import hashlib
import struct
from collections.abc import Iterator, Sequence
from itertools import count

_EIGHT_NUMBERS = struct.Struct(">8I")


def draws(*key: str) -> Iterator[float]:
    """Numbers from 0 up to 1, without end.

    Block n is the SHA-256 of the key's parts and n, joined by U+001F, in UTF-8. It gives eight
    big-endian numbers of 32 bits, and each is divided by 2³².
    """
    text = "\x1f".join(key)
    for block in count():
        digest = hashlib.sha256(f"{text}\x1f{block}".encode(errors="backslashreplace")).digest()
        for number in _EIGHT_NUMBERS.unpack(digest):
            yield number / 2**32


def weighted(shares: Sequence[float], draw: float) -> int:
    """The first place at which the running sum of `shares` passes `draw` times their sum."""
    left = draw * sum(shares)
    for place, share in enumerate(shares):
        left -= share
        if left < 0:
            return place
    return len(shares) - 1
