"""What a user can say about files where they are ambiguous."""

import codecs
import re
from dataclasses import dataclass

from replay.errors import ReplayError, check_choice

#: The ways to quote a field: the quote, and what comes before a quote inside it.
QUOTES = {"doubled": ('"', '"'), "backslash": ('"', "\\"), "none": ("", "")}
#: The column with each row's file. A table has it only if --sql or --map names it.
FILENAME = "filename"


@dataclass(frozen=True)
class Reading:
    """None means that it is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    header: bool = True
    sheet: str | None = None
    decimal: str | None = None
    list_separator: str | None = None
    time_format: str | None = None
    #: Column names that the user has mentioned. They help to find the header.
    mentioned: frozenset[str] = frozenset()
    #: That of times which name none.
    time_zone: str | None = None
    skip_damaged: bool = False
    #: One of `QUOTES`.
    quotes: str | None = None
    #: The user's query over the files.
    sql: str | None = None
    #: What fills up a short list, or "none".
    padding: str | None = None

    @property
    def needs_filename(self) -> bool:
        words = re.findall(r"[a-z]+", " ".join([*self.mentioned, self.sql or ""]).lower())
        return FILENAME in words

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except LookupError:
                raise ReplayError(
                    f"--encoding {self.encoding!r} is unknown. Try utf-8, cp1252 or shift_jis."
                ) from None
        if self.delimiter in ("tab", "\\t"):
            object.__setattr__(self, "delimiter", "\t")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ReplayError(f"--delimiter must be one character or tab, not {self.delimiter!r}.")
        if self.quotes is not None:
            check_choice("--quotes", self.quotes, QUOTES)
        if self.decimal is not None:
            check_choice("--decimal mark", self.decimal, (".", ","))
        if self.list_separator == "":
            raise ReplayError("--list-separator is empty. Give the text between a list's entries.")
