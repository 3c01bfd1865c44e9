"""SQL that turns a column's cells into ids, flags, numbers or times, and refuses what is not."""

from dataclasses import dataclass

from replay import limits
from replay.ingest.formats.staged import TYPED_NUMBER, UNCALCULATED
from replay.ingest.workspace import Table, refusal
from replay.system.database import literal, literals, name

YES = ("1", "true", "yes", "t", "y", "1.0", "1.")
NO = ("0", "false", "no", "f", "n", "0.0", "0.")
#: How exports write "no number". As an id, each of these is text like any other.
ABSENT = literals(("", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "nat", "\\n", "<na>"))
_WHOLE = {"tinyint", "smallint", "integer", "bigint", "hugeint"}
_WHOLE |= {f"u{kind}" for kind in _WHOLE}
#: Numbers whose mark could be a decimal mark or a thousands separator, such as 1,234.
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
#: A whole number as pandas and NumPy write it beside an empty cell, and as `savetxt` does.
_WHOLE_FLOAT = r"-?(0|[1-9]\d{0,15})\.0?|-?\d\.\d{18}e\+(0\d|1[0-5])"
#: A length of time as pandas and Python print it, and in ISO 8601.
_DURATIONS = (
    r"^(?:(-?\d+) days?,? \+?)?(\d+):(\d\d):(\d\d(?:\.\d+)?)$",
    r"^P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?$",
)
_ROUNDED = "is an id that was rounded as a number. Export the column as text, or whole numbers."
_SCIENTIFIC_POSITION = r"\d(\.\d+)?[eE]\+?0*\d"


def _number_pattern(mark: str) -> str:
    group = "[, '’\u00a0\u202f]" if mark == "." else "[. '’\u00a0\u202f]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"


def matches(text: str, pattern: str) -> str:
    return f"regexp_full_match({text}, {literal(pattern)})"


def is_absent(text: str) -> str:
    return f"coalesce(list_contains({ABSENT}, lower(trim({text}))), true)"


@dataclass(frozen=True)
class Column:
    table: Table
    name: str

    @property
    def sql(self) -> str:
        return name(self.name)

    @property
    def type(self) -> str:
        return self.table.columns[self.name].id

    @property
    def is_whole(self) -> bool:
        return self.type in _WHOLE

    @property
    def is_numeric(self) -> bool:
        return self.is_whole or self.type in ("float", "double", "decimal")

    @property
    def is_list(self) -> bool:
        return self.type in ("list", "array")

    @property
    def text(self) -> str:
        """The cell as text. A whole number reads the same whichever type holds it."""
        if self.is_numeric and not self.is_whole:
            exact = "1e37" if self.type == "decimal" else 2 ** (24 if self.type == "float" else 53)
            return (
                f"CASE WHEN {self.sql} = trunc({self.sql}) AND abs({self.sql}) < {exact} "
                f"THEN {self.sql}::HUGEINT::VARCHAR "
                f"WHEN NOT isnan({self.sql}::DOUBLE) THEN {self.sql}::DOUBLE::VARCHAR END"
            )
        if self.table.mixed:
            return rf"regexp_replace({self.sql}::VARCHAR, '^(-?\d+\.\d+)e0$', '\1')"
        return f"{self.sql}::VARCHAR"

    @property
    def is_blank(self) -> str:
        return f"{self.sql} IS NULL" if self.is_whole else f"coalesce({self.text}, '') = ''"

    def refuse(self, reason: str) -> str:
        cell, why = f"left({self.sql}::VARCHAR, 80)", literal(f"' {reason}")
        if self.table.mixed:
            formula = "' is a formula that was never calculated. Open the workbook and save it."
            why = f"if(regexp_matches({cell}, '^{UNCALCULATED}?='), {literal(formula)}, {why})"
            cell = f"ltrim({cell}, '{UNCALCULATED}')"
        return refusal(self.name, "''''", cell, why)

    def _is_of_floats(self) -> str | None:
        """SQL for whether a row's file has nothing but whole floats here. None if no file has."""
        if self.type != "varchar":
            return None
        table, fits = self.table, f"({matches(self.sql, _WHOLE_FLOAT)} OR {is_absent(self.sql)})"
        if table.files == 1 and table.has(f"NOT {fits}"):
            return None
        if not table.has(f"contains({self.sql}, '.')"):
            return None
        test = f"bool_and({fits}) AND bool_or(contains({self.sql}, '.'))"
        files = table.db.column(f"SELECT __file FROM {table.view} GROUP BY 1 HAVING {test}")
        return f"__file IN ({', '.join(map(str, files))})" if files else None

    def id_text(self) -> str:
        """As `text`, but where a file writes every id as 7.0 or 7., those are whole numbers."""
        if not (is_of_floats := self._is_of_floats()):
            return self.text
        number = f"try_cast({self.sql} AS DOUBLE)"
        return f"""CASE WHEN NOT {is_of_floats} THEN {self.text}
            WHEN {is_absent(self.sql)} THEN NULL
            WHEN abs({number}) >= {2**53} THEN {self.refuse(_ROUNDED)}
            WHEN {number} = trunc({number}) THEN {number}::BIGINT::VARCHAR ELSE {self.text} END"""

    def id(self, empty: str | None = None) -> str:
        """As `label`, for the id of a user, an item or an impression."""
        return self._checked(self.id_text(), empty)

    def label(self, empty: str | None = None) -> str:
        """A name: text, unchanged. An empty one is refused, unless `empty` stands in for it."""
        return self._checked(self.text, empty)

    def _checked(self, text: str, empty: str | None) -> str:
        absent = refusal(self.name, literal("it is empty. Fill it in, or leave the row out."))
        is_blank, rounded = (
            self.is_blank if self.is_whole else f"coalesce({text}, '') = ''",
            "false",
        )
        if self.type in ("float", "double"):
            rounded = f"abs({self.sql}) >= {2 ** (24 if self.type == 'float' else 53)}"
        elif self.table.untyped:
            rounded = f"contains({text}, '+') AND " + matches(text, r"\d[.,]\d+[eE]\+\d\d")
        if self.table.mixed:
            rounded += f" OR starts_with({text}, '{UNCALCULATED}')"
        return (
            f"CASE WHEN {is_blank} THEN {absent if empty is None else literal(empty)} "
            f"WHEN {rounded} THEN {self.refuse(_ROUNDED)} ELSE {text} END"
        )

    def flag(self) -> str:
        """Whether there was a click. An empty cell means that there was none."""
        if self.type == "boolean":
            return f"coalesce({self.sql}, false)"
        refuse = self.refuse(
            "does not say whether there was a click. Write 1 or 0, true or false, yes or no, or a "
            "count; for a column of clicked ids, use --map clicked_items=COLUMN."
        )
        if self.is_numeric:
            count, words = self.sql, f"WHEN {_is_null_or_nan(self.sql)} THEN false"
        else:
            word = f"lower(trim({self.text}))"
            count = f"try_cast(regexp_replace({word}, ',0{{1,2}}$', '') AS DOUBLE)"
            words = (
                f"WHEN {self.text} IN ('0', 'false', 'False') THEN false "
                f"WHEN {self.text} IN ('1', 'true', 'True') THEN true "
                f"WHEN list_contains({literals(NO)}, {word}) OR {is_absent(self.text)} THEN false "
                f"WHEN list_contains({literals(YES)}, {word}) THEN true"
            )
        whole = f"{count} >= 0 AND {count} = trunc({count}) AND {count} < 1e9"
        return f"CASE {words} WHEN {whole} THEN {count} > 0 ELSE {refuse} END"

    def number(self) -> str:
        """A finite number, or null for an empty cell or NaN."""
        refuse = self.refuse(
            f"is not a finite number below {limits.VALUE:.0e}. Mend the cell, or leave it empty."
        )
        if self.is_numeric or self.type == "boolean":
            value = f"{self.sql}::DOUBLE"
            absent = _is_null_or_nan(value)
        elif self.type == "interval":
            return f"epoch({self.sql})"
        else:
            value, absent = self.parse_number(), is_absent(self.text)
            refuse = _seconds(f"trim({self.text})", refuse)
        return (
            f"CASE WHEN {self.sql} IS NULL THEN NULL WHEN abs({value}) < {limits.VALUE} "
            f"THEN {value} WHEN {absent} THEN NULL ELSE {refuse} END"
        )

    def _decimal_mark(self, points: str, commas: str) -> str | None:
        """The mark that more cells show to be the decimal one, by these two tests of a cell."""
        if not self.table.has(f"contains({self.sql}::VARCHAR, ',')"):
            return "." if self.table.has(points) else None
        for_point, for_comma = self.table.aggregates(f"count_if({points})", f"count_if({commas})")
        return "," if (for_comma or 0) > (for_point or 0) else "." if for_point else None

    def parse_number(self) -> str:
        """The text's number, or null. The whole column decides which mark is the decimal one."""
        text = f"replace(trim({self.text}), '−', '-')"
        point, comma = (matches(text, _number_pattern(mark)) for mark in ".,")
        mark, raw = self.table.reading.decimal, f"{self.sql}::VARCHAR"
        is_typed = matches(raw, TYPED_NUMBER) if self.table.mixed else "false"
        if mark is None:
            mark = self._decimal_mark(
                points=f"NOT {is_typed} AND contains({raw}, '.') AND {point} AND NOT {comma}",
                commas=f"NOT {is_typed} AND contains({raw}, ',') AND {comma} AND NOT {point}",
            )
        doubt = ""
        if mark is None:
            mark = "," if self.table.semicolons else "."
            refuse = self.refuse(
                "could have a decimal mark or a thousands separator. Say which is the decimal "
                "mark, with --decimal . or --decimal ,"
            )
            other = literal("." if mark == "," else ",")
            doubt = f"WHEN contains({text}, {other}) AND {matches(text, _EITHER)} THEN {refuse}"
        digits = f"regexp_replace({text}, {literal(f'[^0-9eE+{mark}-]')}, '', 'g')"
        return (
            f"CASE WHEN {is_typed} THEN {raw}::DOUBLE {doubt} "
            f"WHEN {matches(raw, r'[0-9]+([.][0-9]+)?' if mark == '.' else '[0-9]+')} "
            f"THEN {raw}::DOUBLE WHEN {comma if mark == ',' else point} "
            f"THEN try_cast(replace({digits}, ',', '.') AS DOUBLE) "
            f"WHEN lower({text}) IN ('true', 'yes') THEN 1 "
            f"WHEN lower({text}) IN ('false', 'no') THEN 0 END"
        )

    def position(self) -> str:
        refuse = self.refuse("is not a position. Write a whole number from 0 or 1.")
        if self.is_whole:
            return f"CASE WHEN {self.sql} >= 0 THEN {self.sql}::BIGINT ELSE {refuse} END"
        text = f"regexp_replace(trim({self.text}), '[.,]0{{0,2}}$', '')"
        # NumPy's savetxt writes 2 as 2.000000000000000000e+00.
        number, scientific = f"try_cast({text} AS DOUBLE)", matches(text, _SCIENTIFIC_POSITION)
        return (
            f"CASE WHEN strlen({self.text}) = 1 AND {self.text} BETWEEN '0' AND '9' "
            f"THEN ascii({self.text})::BIGINT - 48 "
            f"WHEN {matches(text, '[0-9]{1,18}')} THEN {text}::BIGINT "
            f"WHEN {scientific} AND {number} = trunc({number}) THEN {number}::BIGINT "
            f"ELSE {refuse} END"
        )


def _seconds(text: str, otherwise: str) -> str:
    """SQL for the seconds of a text such as "0 days 00:00:10"."""
    cases = []
    for pattern in _DURATIONS:
        parts = (f"regexp_extract({text}, {literal(pattern)}, {n})" for n in (1, 2, 3, 4))
        seconds = (
            f"{unit} * coalesce(try_cast({part} AS DOUBLE), 0)"
            for unit, part in zip((86_400, 3_600, 60, 1), parts, strict=True)
        )
        cases.append(f"WHEN {matches(text, pattern)} THEN {' + '.join(seconds)}")
    return f"CASE {' '.join(cases)} ELSE {otherwise} END"


def _is_null_or_nan(number: str) -> str:
    return f"coalesce(isnan({number}::DOUBLE), true)"
