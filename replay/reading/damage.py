"""`--skip-damaged`: leaving out what a killed writer leaves in a text file."""

import re
from pathlib import Path

from replay import limits
from replay.reading.decoding import open_bytes
from replay.reading.json_lines import is_whole


def without_damage(path: Path, copy: Path) -> int:
    """Copy a file without its damaged lines, and count those. Row numbers stay as they are.

    A line is damaged if it has NUL bytes. So is a line of JSON Lines that is no JSON, and the last
    line of any other file if it has no end.
    """
    damaged, is_json_lines = 0, None
    with open_bytes(path) as content, copy.open("wb") as file:
        while line := content.readline(4 * limits.LINE_CHARACTERS):
            kept = line.rpartition(b"\0")[2]  # A writer that started again goes on after them.
            text = kept.decode(errors="replace").strip("\ufeff \t\r\n")
            if is_json_lines is None and text:
                is_json_lines = bool(re.match(r'\{\s*"', text))
            is_sound = is_whole(text) if is_json_lines else kept.endswith(b"\n")
            if kept != line or (text and not is_sound):
                damaged += 1
            file.write(kept if is_sound else b"\n")
    return damaged
