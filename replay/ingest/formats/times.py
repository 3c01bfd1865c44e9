"""SQL that turns a column's cells into instants in UTC."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import duckdb

from replay.errors import ReplayError
from replay.ingest.formats.cells import Column, is_absent, matches
from replay.ingest.workspace import refusal
from replay.notices import logger
from replay.system.database import literal, literals

#: The years 2000 to 2049.
_SPREADSHEET_DAYS = (36_526, 54_789)
#: What --time-format may say of numbers that do not count from 1970, in microseconds.
_UNITS = {"seconds": 1e6, "milliseconds": 1e3}
#: By its length, the likeliest format of a date that is written as digits.
_DIGITS = {6: "%y%m%d", 8: "%y%m%d%H", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
_DAY_AND_MONTH = r"^(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)(\D.*)?$"
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
_NAMED_MONTHS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d-%b-%y", "%d-%b-%Y", "%Y/%m/%d")
#: The usual forms, which need no mending, and the type that reads each.
_PLAIN = {
    r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?(Z| UTC|\+00(:00)?)?)?)?": "TIMESTAMP",
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?[+-]\d\d(:?\d\d)?": "TIMESTAMPTZ",
}
#: Abbreviations that mean one offset. Others, such as BST, CST and IST, mean several.
_ZONES = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"JST": 9, "KST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_LIKELY_ZONES = {"IST": "Asia/Kolkata", "CST": "America/Chicago", "AST": "America/Halifax"}
_ZONE = r"\d ?(?:[AP]M )?([A-Za-z]{3,5})$"


def _which_unit(column: Column, digits: str) -> str:
    forms = " ".join(f"WHEN {length} THEN '{form}'" for length, form in _DIGITS.items())
    return refusal(
        column.name,
        f"chr(39), left({column.sql}::VARCHAR, 80)",
        literal("' is no epoch time between 1990 and next year. If its digits are a date, "),
        literal("give their order, as in --time-format "),
        f"CASE strlen({digits}) {forms} ELSE '{_DIGITS[8]}' END",
        literal(
            " or, if it counts from some other start, give --time-format seconds or --time-format "
            "milliseconds. To leave the column out, add --map time="
        ),
    )


def _from_number(column: Column, number: str) -> str:
    """Digits such as 20240501 are a date. Other numbers count from 1970, in a unit told by size,
    if that puts them between 1990 and next year. Failing that, the user must name the unit."""
    digits = f"try_cast({number} AS BIGINT)::VARCHAR"
    scale = (
        f"CASE WHEN {number} < 1e11 THEN 1e6 WHEN {number} < 1e14 THEN 1e3 "
        f"WHEN {number} < 1e17 THEN 1 ELSE 1e-3 END"
    )
    first, last = (
        datetime(year, 1, 1, tzinfo=UTC).timestamp() * 1e6
        for year in (1990, datetime.now(UTC).year + 2)
    )
    if unit := _UNITS.get(column.table.reading.time_format or ""):
        other = f"{number} BETWEEN 0 AND 1e12 THEN make_timestamp(({number} * {unit})::BIGINT)"
    else:
        other = f"{number} > 0 AND isfinite({number}) THEN {_which_unit(column, digits)}"
    return (
        f"coalesce(CASE WHEN {number} BETWEEN 19700101 AND 20991231 AND {not unit} "
        f"THEN try_strptime({digits}, '%Y%m%d') "
        f"WHEN {number} BETWEEN 19700101e6 AND 21000101e6 "
        f"THEN try_strptime({digits}, '%Y%m%d%H%M%S') END, "
        f"CASE WHEN {number} * {scale} BETWEEN {first} AND {last} "
        f"THEN make_timestamp(({number} * {scale})::BIGINT) WHEN {other} END)"
    )


def _numbers(column: Column, number: str) -> str:
    """A spreadsheet writes a date without its format as the days since 1899-12-30."""
    low, high = _SPREADSHEET_DAYS
    test = f"bool_and({number} BETWEEN {low} AND {high}) FILTER ({number} >= 0)"
    if column.table.reading.time_format or not column.table.aggregate(test):
        return _from_number(column, number)
    logger.warning(
        f"{column.table.label}: column {column.name!r} is read as a spreadsheet's day numbers. "
        "If it holds something else, convert it with --sql."
    )
    milliseconds = f"(({number} - 25569) * 86400000)::BIGINT"
    return f"CASE WHEN {number} >= 0 THEN make_timestamp({milliseconds} * 1000) END"


def _strptime(text: str, dates: tuple[str, ...]) -> str:
    formats = literals(date + clock for date in dates for clock in _CLOCKS)
    return f"try_strptime(replace({text}, ',', ''), {formats})"


def _day_and_month(column: Column, text: str) -> str:
    """A date such as 01/02/2024. Any day over 12 in the column settles the order for all."""
    first, second = (
        f"try_cast(regexp_extract({text}, {literal(_DAY_AND_MONTH)}, {part}) AS INTEGER)"
        for part in (1, 2)
    )
    day_first, month_first = column.table.aggregates(
        f"count_if({first} > 12)", f"count_if({second} > 12)"
    )
    order = "%m/%d" if (month_first or 0) > (day_first or 0) else "%d/%m"
    slashed = f"regexp_replace({text}, {literal(_DAY_AND_MONTH)}, '\\1/\\2/\\3\\4')"
    parsed = _strptime(slashed, (f"{order}/%y", f"{order}/%Y"))
    if day_first or month_first:
        return parsed
    refuse = column.refuse(
        "has a day and a month that could be swapped. Say which comes first, as in "
        "--time-format '%d/%m/%Y %H:%M'."
    )
    return f"CASE WHEN {first} = {second} THEN {parsed} ELSE {refuse} END"


def _with_format(column: Column, text: str, form: str) -> str:
    try:
        column.table.db.row(f"SELECT try_strptime('', {literal(form)})")
    except duckdb.Error as error:
        raise ReplayError(f"--time-format {form!r} is not a strptime format: {error}") from None
    return f"try_strptime({text}, {literal(form)})::TIMESTAMP"


def _iso(text: str) -> str:
    """Also the basic form, a comma in the seconds, and a space or a name for the offset."""
    zone = f"upper(regexp_extract({text}, {literal(_ZONE)}, 1))"
    offsets = " ".join(f"WHEN '{name}' THEN '{hours:+03d}'" for name, hours in _ZONES.items())
    for pattern, replacement in (
        (r"^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", r"'\1-\2-\3T\4:\5:\6'"),
        (r"(:\d\d),(\d)", r"'\1.\2'"),
        (r" (Z|[+-]\d\d(:?\d\d)?)$", r"'\1'"),
        (r"(\d) ?[A-Za-z]{3,5}$", rf"'\1' || CASE {zone} {offsets} ELSE '?' END"),
    ):
        text = f"regexp_replace({text}, {literal(pattern)}, {replacement})"
    return f"if({matches(text, '[0-9]{4}-.*')}, try_cast({text} AS TIMESTAMPTZ)::TIMESTAMP, NULL)"


def _all_cells(column: Column, test: str) -> bool:
    return column.type == "varchar" and not column.table.has(f"NOT {test}")


def _quickly(column: Column, slowly: str) -> str:
    """`slowly` is ten times as slow. Outside a CASE, DuckDB would run parts of it for every row."""
    forms = (
        f"WHEN {matches(column.sql, form)} THEN try_cast({column.sql} AS {kind})::TIMESTAMP"
        for form, kind in _PLAIN.items()
    )
    return (
        f"coalesce(CASE {' '.join(forms)} END, CASE WHEN {column.sql} NOT NULL THEN {slowly} END)"
    )


def _from_zone(column: Column, time: str, zone: str) -> str:
    """SQL for `time`, which is local to `zone`, in UTC."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", zone):
        minutes = int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3] or 0))
        return f"({time}) - to_minutes({minutes})"
    if re.fullmatch("[A-Z]{2,3}T", zone) and zone not in _ZONES:
        raise ReplayError(
            f"--time-zone {zone} may stand for several zones. Name yours by its city, such as "
            f"--time-zone {_LIKELY_ZONES.get(zone, 'Europe/London')}"
        )
    known = f"FROM pg_timezone_names() WHERE name = {literal(zone)}"
    if not column.table.db.has_rows(known):
        raise ReplayError(f"--time-zone {zone!r} is unknown. Write it as Asia/Tokyo or as +09:00.")
    return f"timezone({literal(zone)}, {time})::TIMESTAMP"


def _lacks_zone(column: Column) -> str:
    """SQL for whether a cell is a reading of some clock. A count from 1970 is not."""
    if column.type.startswith("timestamp") or column.type == "date":
        return "false" if column.type == "timestamp with time zone" else "true"
    marked = r"[\d.]{9,}|.*:\d\d([.,]\d+)?( ?[AP]M)? ?(Z|[+-][\d:]+|[A-Za-z_/]{3,})"
    return f"NOT {matches(f'trim({column.text})', marked)}"


def instant(column: Column, is_local: bool = True) -> str:
    """A timestamp in UTC, or null for an empty cell, 0 or -1.

    A time without a zone is in UTC or, if it `is_local`, in any that --time-zone names.
    """
    time, zone = _as_written(column), column.table.reading.time_zone
    if zone is None or not is_local:
        return time
    return f"if({_lacks_zone(column)}, {_from_zone(column, time, zone)}, {time})"


def latest_instant(column: Column) -> str:
    """As `instant`, but a date without a time of day stands for the end of that day."""
    is_date = matches(f"trim({column.text})", r"\d{5}(\d{3})?|[^:T]*\d[-/. ][^:T]*[-/. ][^:T]*")
    rest_of_day = "INTERVAL 1 DAY - INTERVAL 1 MICROSECOND"
    return f"({instant(column)}) + if({is_date}, {rest_of_day}, INTERVAL 0 DAY)"


def holds_times(column: Column) -> bool:
    """Whether its type or its cells show that, whatever its name."""
    if column.type != "varchar":
        return column.type.startswith("timestamp") or column.type == "date"
    dated = f"bool_and({matches(column.sql, '[0-9]{4}-[0-9]{2}-[0-9]{2}.*')})"
    return bool(column.table.aggregate(f"{dated} FILTER ({column.sql} <> '')"))


def as_dates(column: Column) -> str | None:
    """As `instant`, for text that need not be times at all. None if it is not.

    --time-format describes the log, and so holds only if all cells fit it, or its date.
    """
    table, text = column.table, f"trim({column.sql})"

    def all_fit(test: str) -> bool:
        known = f"NOT {is_absent(text)}"
        return not table.has(f"{known} AND NOT ({test})") and table.has(known)

    def read_as(form: str | None) -> str:
        workspace = replace(table.workspace, reading=replace(table.reading, time_format=form))
        return instant(Column(replace(table, workspace=workspace), column.name))

    given = table.reading.time_format
    for form in (given, given.split()[0]) if given and given not in _UNITS else ():
        if all_fit(f"{_with_format(column, text, form)} NOT NULL"):
            return read_as(form)
    dated = matches(text, r"(\d\d?[/.-]\d\d?[/.-](19|20)\d\d|\d\d?/\d\d?/\d\d)(,? \d\d?:.*)?")
    dated += f" OR {_strptime(text, _NAMED_MONTHS)} NOT NULL"
    return read_as(None) if holds_times(column) or all_fit(dated) else None


def _as_written(column: Column) -> str:
    if column.type.startswith("timestamp") or column.type == "date":
        return f"{column.sql}::TIMESTAMP"
    text, form = f"trim({column.text})", column.table.reading.time_format
    form = None if form in _UNITS else form
    refuse = column.refuse(
        "is not a time. Write ISO 8601 or epoch seconds, give its --time-format, or leave the "
        "column out with --map time="
    )
    for pattern, kind in _PLAIN.items():
        # What follows makes long SQL, which takes a small log longer to plan than to run.
        if form is None and _all_cells(column, matches(column.sql, pattern)):
            time = f"try_cast({column.sql} AS {kind})::TIMESTAMP"
            return f"coalesce({time}, CASE WHEN {column.sql} NOT NULL THEN {refuse} END)"
    is_numeric = column.is_numeric or _all_cells(column, matches(column.sql, "[0-9]{1,20}"))
    if form is not None:
        parsed = _with_format(column, text, form)
    elif is_numeric:
        parsed = _numbers(column, f"{column.sql}::DOUBLE")
    elif _all_cells(column, f"{column.sql} LIKE '____-%'"):
        parsed = _iso(text)
    else:
        number = f"try_cast(replace({text}, ',', '.') AS DOUBLE)"
        parsed = (
            f"CASE WHEN {number} IS NOT NULL THEN {_numbers(column, number)} "
            f"WHEN {matches(text, _DAY_AND_MONTH)} THEN {_day_and_month(column, text)} "
            f"ELSE coalesce({_iso(text)}, {_strptime(text, _NAMED_MONTHS)}) END"
        )
    if not is_numeric and (form is None or "%Z" in form):
        vague = column.refuse(
            "names a time zone that may stand for several. Write its offset, as with --sql "
            f"\"SELECT * REPLACE (replace({column.name}, 'BST', '+01:00') AS {column.name}) "
            'FROM source"'
        )
        known = literals(["", *_ZONES])
        zone = f"upper(regexp_extract({text}, {literal(_ZONE)}, 1))"
        parsed = f"CASE WHEN NOT list_contains({known}, {zone}) THEN {vague} ELSE {parsed} END"
    otherwise = f"if({is_absent(text)} OR {text} IN ('-1', '-1.0', '0', '0.0'), NULL, {refuse})"
    parsed = f"coalesce({parsed}, CASE WHEN {column.sql} NOT NULL THEN {otherwise} END)"
    is_text = form is None and column.type == "varchar" and not is_numeric
    return _quickly(column, parsed) if is_text else parsed
