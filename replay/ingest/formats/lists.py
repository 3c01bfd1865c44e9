"""SQL that turns a column's cells into lists: native ones, JSON, or text with separators."""

from replay.ingest.formats.cells import Column, matches
from replay.system.database import literal

_SEPARATORS = ("|", ";", ",", "\t", " ")
#: What Python and NumPy print around the entries: array([...]), np.int64(7), np.True_ and (7,).
_PYTHON = (
    r"(?s)^rray\(\[(.*)\].*$",
    r"\b(?:np|numpy)\.\w+\(('[^']*'|\"[^\"]*\"|[^()]*)\)",
    r"\bnp\.(True|False)_",
    r"(),$",
)


def is_bracketed(column: Column) -> str:
    return matches(f"trim({column.text})", r"(?s)\[.*\]|\{.*\}|\(.*\)|array\(\[.*\)")


def find_separator(column: Column, expected: str | None = None) -> str | None:
    """The separator in most cells or, if any cell has it, the `expected` one."""
    reading = column.table.reading
    if reading.list_separator is not None or column.type != "varchar":
        return reading.list_separator
    has = [f"count_if(contains(trim({column.sql}), {literal(mark)}))" for mark in _SEPARATORS]
    counts = dict(zip(_SEPARATORS, column.table.aggregates(*has), strict=True))
    if expected is not None:
        if counts.get(expected):
            return expected
        if column.table.semicolons or reading.decimal == ",":
            del counts[","]
    best = max(counts, key=lambda mark: counts[mark] or 0)
    return best if counts[best] else expected


def entries(column: Column, separator: str | None) -> str:
    """The cell as a list. An empty cell is an empty list, and a single value a list of one."""
    if column.is_list:
        return f"coalesce({column.sql}, [])"
    if column.type != "varchar":
        return f"CASE WHEN {column.sql} IS NULL THEN [] ELSE [{column.sql}] END"
    text = f"trim({column.sql})"
    inner = f"trim({text}[2:-2])"
    for pattern in _PYTHON:
        inner = f"regexp_replace({inner}, {literal(pattern)}, '\\1', 'g')"
    # Python and PostgreSQL print lists with commas; NumPy prints arrays with spaces.
    printed = (
        f"CASE WHEN contains({inner}, ',') THEN {inner} "
        f"WHEN contains({inner}, '''') THEN regexp_replace({inner}, '''\\s+''', ''',''', 'g') "
        f"ELSE regexp_replace({inner}, '\\s+', ',', 'g') END"
    )
    split = f"list_transform(string_split({text}, {literal(separator or '|')}), lambda x: trim(x))"
    if separator == " ":
        split = f"regexp_split_to_array({text}, '\\s+')"
    refuse = column.refuse("is not a whole list. Write it as JSON, or without brackets.")
    return (
        f"CASE WHEN coalesce({text}, '') = '' THEN [] "
        f"WHEN starts_with({text}, '[') AND json_valid({text}) "
        f"THEN from_json({text}, '[\"VARCHAR\"]') "
        # NumPy prints dots for the middle of a long array.
        f"WHEN {is_bracketed(column)} AND regexp_matches({text}, '[ ,][.]{{3}}[ ,]') "
        f"THEN {refuse} "
        f"WHEN {is_bracketed(column)} "
        f"THEN coalesce(try_cast('[' || {printed} || ']' AS VARCHAR[]), {refuse}) "
        f"WHEN regexp_matches({text}, '^\\[[^\\]]*$') THEN {refuse} "
        f"ELSE {split} END"
    )
