"""Reads a log into the failure or repair records of each name. Start at `read_log`."""

import re
from dataclasses import replace

import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.errors import ModelError, listed, located, quoted
from rpgt.expressions.names import canonical
from rpgt.formats.files import PathLike
from rpgt.formats.logs.columns import Categories, Column, categories_of
from rpgt.formats.logs.dates import ORDERS, times_between
from rpgt.formats.logs.durations import marks_of, read_durations, read_numbers
from rpgt.formats.logs.headings import ask_for_unit, chosen_unit, read_heading
from rpgt.formats.logs.layout import ColumnRoles, assign_roles, check_unread, refuse_strays
from rpgt.formats.logs.table import LogTable, read_table
from rpgt.model.distributions.family import Records

# Rows that sum a log up, which must not pass for times.

_TOTAL = r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt|totale|totaal|(?-i:Σ)|∑|average|avg|overall"
_STATISTIC = r"mean|median|minimum|max(?:imum)?|count|st(?:d|andard)?\.? ?dev(?:iation)?"
_OF_WHAT = r"(?: (?:of |for )?(?:times?|hours|days|minutes|duration|downtime|uptime|all))?"
_END = r"\.?(?: ?\(.*\))? ?[:=]?"
_LABEL = re.compile(f"(?:{_TOTAL}|{_STATISTIC}){_OF_WHAT}{_END}", re.I)
_LABEL_OR_MEASURE = re.compile(f"{_LABEL.pattern}|(?:mtbf|mttf|mttr){_END}", re.I)
_LOOSE_LABEL = re.compile(rf"(?:{_TOTAL}|mean) |.* (?:sub)?totals?:?$", re.I)
_FEWEST_SUMMED = 4
_YES = re.compile(r"yes|y|true|1([.,]00?)?(e\+00)?", re.IGNORECASE)
_NO = re.compile(r"no|n|false|0([.,]00?)?(e\+00)?", re.IGNORECASE)
_PLAIN_KEY = re.compile(r"((yes|no|y|n|true|false|or) ?)*|[01] (or )?[01]|((1 yes|0 no) ?)+")
_LARGEST_COUNT = 10**12


def read_log(
    path: PathLike,
    *,
    unit: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
) -> dict[str, Records]:
    """Return the records of each name in order of appearance. A log with no names has one, "".

    The times are given in `unit`. `dates` is "day-first" or "month-first".
    """
    seconds = chosen_unit(unit)
    if dates is not None and dates not in ORDERS:
        raise ModelError(f"dates are {' or '.join(ORDERS)}, not {quoted(dates)}.")
    table = _without_totals(read_table(path, encoding))
    refuse_strays(table)
    roles = assign_roles(table, has_unit=bool(seconds))
    table.check_read(column for columns in roles.read.values() for column in columns)
    check_unread(table, roles)
    times, ended = _times(roles, table, seconds, dates), _ended(roles, len(table.columns[0].rows))
    counts = _read_counts(roles.column("count"), table) if "count" in roles.read else None
    names = _names(roles, table)
    return {
        name: _merged(
            times[rows],
            ended[rows],
            np.ones(len(rows)) if counts is None else counts[rows],
            located(table.place, f"row {table.columns[0].rows[rows[0]]}"),
        )
        for name, rows in zip(names.texts, names.groups(), strict=True)
    }


def _without_totals(table: LogTable) -> LogTable:
    """Leave out the plain totals at the foot, with a warning. Any other is refused."""
    # In a column of remarks, "total" may be a remark.
    sure = [c for c in table.columns if c is table.columns[0] or read_heading(c.heading).role]
    plain = np.logical_or.reduce([_labels(column) for column in sure])
    count = int(np.flatnonzero(~plain).max(initial=-1)) + 1
    if 0 < count < len(plain):
        rows = table.columns[0].rows[count:].tolist()
        which = "row {} sums" if len(rows) == 1 else "rows {} sum"
        table.warn(f"{which.format(listed(rows))} up the others, and will not count.")
        table = replace(table, columns=[column.first(count) for column in table.columns])
    for k, column in enumerate(table.columns):
        labels = _labels(column)
        if k == 0 or read_heading(column.heading).role == "name":
            labels |= column.shapes.where(_LOOSE_LABEL.match)
        labels[-1] |= bool(_LOOSE_LABEL.match(column.cells[-1]))
        column.refuse(
            labels,
            "seems to mark a total, not a time. Delete the row; or, if it is a time, reword this.",
        )
    return table


def _labels(column: Column) -> Mask:
    is_name = read_heading(column.heading).role == "name"  # a parameter may well be called mttr
    return column.shapes.where((_LABEL if is_name else _LABEL_OR_MEASURE).fullmatch)


def _refuse_bare_total(column: Column, times: Array) -> None:
    """Refuse a last time that is the sum of those above it, though nothing labels it so."""
    above = times[:-1]
    if np.count_nonzero(above) >= _FEWEST_SUMMED and np.isclose(above.sum(), times[-1], 1e-9, 0):
        column.refuse(
            np.arange(len(times)) == len(above),
            "is the sum of the times above it. Delete the row; or, if it is a time, move it up.",
        )


def _times(roles: ColumnRoles, table: LogTable, unit: int, order: str | None) -> Array:
    if "time" in roles.read:
        times = read_durations(roles, table, unit)
        _refuse_bare_total(roles.column("time"), times)
        return times
    if not unit:
        raise ModelError(f"{table.place}: its times are given by dates. {ask_for_unit()}")
    start, end = roles.column("start"), roles.column("end")
    return times_between(start, end, unit, order, table.sheet.typed)


def _ended(roles: ColumnRoles, count: int) -> Mask:
    """Return a mask of the times that are complete, and not censored."""
    role = next((role for role in ("ended", "censored") if role in roles.read), None)
    if role is None:
        return np.ones(count, bool)
    column = roles.column(role)
    if not _PLAIN_KEY.fullmatch(" ".join(re.findall(r"\w+", read_heading(column.heading).aside))):
        raise ModelError(
            f"{column.place}: the heading {quoted(column.heading)} may give its cells another "
            f"meaning. Head the column {role}, and write yes or no."
        )
    ending, other = ("yes", "no") if role == "ended" else ("no", "yes")
    remedy = f"Write {ending} if the time ended, or {other} if it was censored (still running)."

    def fault(word: str) -> str:
        if _YES.fullmatch(word) or _NO.fullmatch(word):
            return ""
        return f"is {'neither yes nor no' if word else 'empty'}. {remedy}"

    column.refuse_categories(column.words, fault)
    return column.words.where((_YES if role == "ended" else _NO).fullmatch)


def _read_counts(column: Column, table: LogTable) -> Array:
    remedy = "Write how many such times there were: 1 or more."
    column.refuse(column.shapes.where(lambda shape: not shape), f"is empty. {remedy}")
    column.refuse(~column.shapes.where(marks_of), f"is not a number. {remedy}")
    # Here 1.000 is more likely a thousand than one, whatever the separator.
    column.refuse(
        column.shapes.where(lambda shape: re.fullmatch(r"0{1,3}[.,]000", shape)),
        "is ambiguous. Write a whole number with no thousands separator.",
    )
    counts = read_numbers(column, table)
    column.refuse((counts < 1) | (counts % 1 != 0), f"is not a count. {remedy}")
    column.refuse(counts > _LARGEST_COUNT, "is too large for a count. Correct it.")
    return counts


def _names(roles: ColumnRoles, table: LogTable) -> Categories:
    """Group the rows by name. λ1 and lambda_1 are one name, which keeps its first spelling."""
    if "name" not in roles.read:
        return Categories([""], np.zeros(len(table.columns[0].rows), np.intp))
    column = roles.column("name")
    words = column.words
    column.refuse(~words.where(bool), "is empty. Give every row its name.")
    alike = categories_of([canonical(word) for word in words.texts])
    names = [words.texts[spellings[0]] for spellings in alike.groups()]
    for spellings in categories_of([_bare(name) for name in names]).groups():
        if len(spellings) > 1:
            table.warn(
                f"the names {listed(names[k] for k in spellings)} differ only in case or "
                "punctuation, and are taken as different. "
                "If they are one, spell it the same way throughout."
            )
    return Categories(names, alike.of_row[words.of_row])


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", canonical(name.rstrip(".")).casefold())


def _merged(times: Array, ended: Mask, counts: Array, place: str) -> Records:
    """Return the records in order of time, with equal ones merged and their counts added."""
    order = np.lexsort((~ended, times))
    times, ended = times[order], ended[order]
    firsts = np.flatnonzero(np.r_[True, (times[1:] != times[:-1]) | (ended[1:] != ended[:-1])])
    return Records(times[firsts], ended[firsts], np.add.reduceat(counts[order], firsts), place)
