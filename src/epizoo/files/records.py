"""A flock's records, a row or a few for each animal, as farms keep them."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.account import Account
from epizoo.files.cells import as_text
from epizoo.files.exits import exit_columns, warn_of_unused_exits
from epizoo.files.overlooked import warn_of_overlooked
from epizoo.files.quantities import own_days
from epizoo.files.record_links import live_test_columns, read_dams
from epizoo.files.record_words import STILL_THERE, case_words, living_words, read_genotypes, read_tests
from epizoo.files.tables import Table
from epizoo.files.vocabulary import unit_in, word_key
from epizoo.spelling import spelt

DAYS_IN_A_YEAR = 365.25
COLUMNS = ("id", "genotype", "birth", "exit", "reason")
# What a database writes for an exit that has not come.
_NEVER = re.compile(r"(?:9999|2999)\D?12\D?31.*|(?:31\D12|12\D31)\D(?:9999|2999).*")
# In years. No farm animal lives longer, and one above the second that is far from all others is a slip.
_OLDEST, _OLD = 40, 15
# An age is far from the others if it is this many times the next, among the oldest twentieth.
_FAR, _FEW = 2.5, 0.05
# In the rows of one animal, each begins within this share of a year of where the last ended.
_JOINED = 8 / DAYS_IN_A_YEAR
# In years. A ewe that died in lambing may be entered up to this long before her lamb is.
_ORPHANED = 31 / DAYS_IN_A_YEAR


@dataclass(frozen=True)
class Records:
    """Times are in years. Without dates, every animal is born at 0 and its times are its ages.

    `exit` is infinite for an animal that is still there, and `seen` is then its last age if the file gives
    one. `test` is 1, 0 or NaN. `rows` are the numbers of the rows in the file, and `typed` says whether it
    has a column of genotypes. `live_test` and `live_time` have a column for each round of tests in life, and
    `dam` numbers the animals from 0, with -1 for one that is not known.
    """

    name: str
    dated: bool
    rows: NDArray[np.int_]
    ids: NDArray[np.str_]
    genotype: NDArray[np.str_]
    reason: NDArray[np.str_]
    birth: Floats
    entry: Floats
    exit: Floats
    seen: Floats
    test: Floats
    live_test: Floats
    live_time: Floats
    dam: np.ndarray
    has_dams: bool
    case: np.ndarray
    account: Account
    skipped: tuple[str, ...] = ()
    typed: bool = True


def in_years(date: datetime.date) -> float:
    return date.toordinal() / DAYS_IN_A_YEAR


def as_date(years: float) -> datetime.date:
    return datetime.date.fromordinal(round(years * DAYS_IN_A_YEAR))


def read_records(table: Table, case: str, *, skip_impossible: bool = False) -> Records:
    """`case` names the reason that marks a case."""
    dated = table.has("birth") or not _age_column(table, "exit")
    exits = exit_columns(table, has_ages=bool(_age_column(table, "exit"))) if dated else []
    try:
        table.require(*["birth"] * dated, *["exit"] * (not _age_column(table, "exit")), "reason")
    except InputError as error:
        ages = spelt("columns", {"exit_age": "NAME"})
        advice = f". For ages in years give {ages}, or else exit_age_days, exit_age_weeks or exit_age_months"
        raise InputError(f"{error}{advice * (dated and not table.has('birth'))}") from None
    birth = _dates(table, "birth", "birth") if dated else np.zeros(len(table))
    entry = (
        _dates(table, "entry", "entry") if dated and table.has("entry") else _by_age(table, "entry", birth)
    )
    exit_ = _first_exit(table, exits) if exits else _by_age(table, "exit", birth)
    warn_of_unused_exits(table, np.isnan(exit_))
    if dated:  # One that was born in the year of its exit, on a day not known, was born before it.
        birth = np.where(_is_vague(table, "birth") & (exit_ < birth) & (exit_ > birth - 1), exit_, birth)
    reason = np.array([" ".join((text or "").casefold().split()) for text in table.texts("reason")])
    ids = table.texts("id", blank_only=True) if table.has("id") else [None] * len(table)
    if table.has("id"):
        table.take("id", "the animal's name")
    continued, entry = _joined(ids, entry, exit_)
    if continued.any():
        table.account.notes.append(
            f"{continued.sum():,} rows are continued by a later one of the same animal, and are joined to it"
        )
    living = living_words(reason, np.isfinite(exit_)) | set(reason[continued].tolist()) - {""}
    cases = case_words(table, set(reason.tolist()) - {""}, case)
    _account_for_reasons(table, reason, living - cases, cases)
    # An age is given for the living too, so there it is the reason that says whether the animal left.
    there = np.isin(reason, list(living - cases)) | ((reason == "") & (not exits and not table.has("exit")))
    final = [None if later else each for each, later in zip(ids, continued, strict=True)]
    faults = [
        (wrong & ~continued, cause)
        for wrong, cause in _faults(table, final, birth, entry, exit_, (reason != "") & ~there, dated)
    ]
    live_test, live_time = _live_tests(table) if dated else (np.zeros((len(table), 0)),) * 2
    faults += _faults_of_tests(live_test, live_time, birth, np.where(there | continued, np.nan, exit_))
    is_case = np.isin(reason, list(cases))
    listed = [
        f"{table.listed(wrong)}: {cause}"
        + f" ({(wrong & is_case).sum()} of the {is_case.sum()} cases)" * bool((wrong & is_case).any())
        for wrong, cause in faults
        if wrong.any()
    ]
    keep = ~np.any([continued, *(wrong for wrong, _ in faults)], axis=0)
    if listed and not (skip_impossible and keep.any()):
        lines = "".join(f"\n  {line}" for line in listed)
        raise InputError(
            f"{table.name}: some rows cannot be true:{lines}\n"
            f"  help: correct them, or leave them out with {spelt('skip_impossible', True)}"
        )
    table.account.period = "one animal"
    genotypes, tests = read_genotypes(table), read_tests(table)
    stay = entry, np.where(there, np.inf, exit_ + _ORPHANED)
    dams = read_dams(table, ids, keep, birth, stay) if dated else None
    if (continued & np.isfinite(live_test).any(1)).any():
        live_test, live_time = (_gathered(each, ids, continued) for each in (live_test, live_time))
    warn_of_overlooked(table, needs_entry=dated and not _age_column(table, "entry"))
    return Records(
        name=table.name,
        dated=dated,
        rows=np.array(table.rows)[keep],
        ids=np.array([text or "" for text in ids])[keep],
        genotype=genotypes[keep],
        reason=np.where(there, "", reason)[keep],
        birth=birth[keep],
        entry=np.where(np.isnan(entry), birth, entry)[keep],
        exit=np.where(there | np.isnan(exit_), np.inf, exit_)[keep],
        seen=np.where(there, exit_, np.nan)[keep],
        test=tests[keep],
        live_test=live_test[keep],
        live_time=live_time[keep],
        dam=np.full(keep.sum(), -1) if dams is None else dams,
        has_dams=dams is not None,
        case=is_case[keep],
        account=table.closed(),
        skipped=tuple(listed),
        typed=table.has("genotype"),
    )


def _live_tests(table: Table) -> tuple[Floats, Floats]:
    """Their results and their times, by row and round."""
    columns = list(live_test_columns(table))
    results = [read_tests(table, result, "a test in life") for result, _ in columns]
    times = [_dates(table, date, "a test in life") for _, date in columns]
    shape = len(columns), len(table)
    return np.reshape(results, shape).T, np.where(np.isnan(results), np.nan, times).reshape(shape).T


def _faults_of_tests(
    results: Floats, times: Floats, birth: Floats, left: Floats
) -> Iterator[tuple[np.ndarray, str]]:
    # Simulated records may lie ahead altogether.
    today, latest = in_years(datetime.date.today() + datetime.timedelta(1)), np.fmax.reduce(birth)
    for wrong, cause in (
        (np.isfinite(results) & np.isnan(times), "has no date"),
        (times < birth[:, None], "is before the birth"),
        (times > left[:, None], "is after the exit"),
        (times > (today if latest <= today else np.inf), "is in the future"),
    ):
        yield wrong.sum(1) > 0, f"a test in life {cause}"


def _gathered(values: Floats, ids: Sequence[str | None], continued: np.ndarray) -> Floats:
    """With further columns, in which an animal's last row has the values of its earlier rows."""
    last = {name: row for row, name in enumerate(ids) if not continued[row]}
    blocks, used = [values], Counter[int]()
    for row in np.flatnonzero(continued).tolist():
        target = last[ids[row]]
        used[target] += 1
        if used[target] == len(blocks):
            blocks.append(np.full_like(values, np.nan))
        blocks[used[target]][target] = values[row]
    return np.hstack(blocks)


def _account_for_reasons(table: Table, reason: NDArray[np.str_], living: set[str], cases: set[str]) -> None:
    table.take("reason", "why it left")
    table.account.words[str(table.find("reason"))] = {
        text: "a case" if text in cases else "still there" if text in living else "culled"
        for text, _ in Counter(reason.tolist()).most_common()
        if text
    }
    for text in sorted(text for text in living if word_key(text) not in STILL_THERE):
        table.account.warn(
            f"the reason {text!r} is taken to mark those still there, since none of them is known to leave"
        )


def _first_exit(table: Table, columns: Sequence[str]) -> Floats:
    """An animal that was sold, and died later, left the flock when it was sold."""
    exits = np.array([_dates(table, column, "exit") for column in columns])
    first = np.fmin.reduce(exits)
    if (twice := np.fmax.reduce(exits) > first).any():
        table.account.warn(
            f"{' and '.join(map(repr, columns))} differ in {table.listed(twice)}: the earliest is the exit, "
            "and the reason counts for that date"
        )
    return first


def _dates(table: Table, column: str, event: str) -> Floats:
    """A month or a year stands for its middle; or a year, for that of the others' days in it."""
    texts = {cell: as_text(cell) for cell in set(table.cells(column))}
    never = [cell for cell, text in texts.items() if _NEVER.fullmatch(text) or word_key(text) in STILL_THERE]
    periods = table.written_periods(column, never)
    table.take(column, f"the date of {event}")
    if never:
        table.account.words[str(table.find(column))] = dict.fromkeys(map(as_text, never), "still there")
    first, after = np.array([list(map(in_years, each)) if each else [np.nan] * 2 for each in periods]).T
    moments, vague = (first + after - 1 / DAYS_IN_A_YEAR) / 2, after - first > 1.5 / DAYS_IN_A_YEAR
    days = [
        each[0].timetuple().tm_yday - 1
        for each, rough in zip(periods, vague, strict=True)
        if each and not rough
    ]
    if days and column == "birth":
        moments = np.where(after - first > 0.9, first + np.median(days) / DAYS_IN_A_YEAR, moments)
    if vague.any():
        guess = "the usual day of the others" if days and column == "birth" else "its middle"
        table.account.warn(
            f"'{table.find(column)}' names no day in {table.listed(vague)}: a month stands for its "
            f"middle, and a year for {guess}"
        )
    return np.where(vague, moments, first)


def _is_vague(table: Table, column: str) -> np.ndarray:
    return np.array([bool(each and (each[1] - each[0]).days > 1) for each in table.written_periods(column)])


def _age_column(table: Table, name: str) -> str | None:
    """Such as `exit_age`, or `exit_age_weeks`."""
    return next(filter(table.has, (f"{name}_age{unit}" for unit in ("", "_days", "_weeks", "_months"))), None)


def _by_age(table: Table, name: str, birth: Floats) -> Floats:
    if not (column := _age_column(table, name)):
        return np.full(len(table), np.nan)
    days = unit_in(column) or own_days(table, column, "year", by_name=True)
    unit = {1: "days", 7: "weeks"}.get(round(days), "months" if days < 365 else "years")
    table.take(column, f"the age at {name}, in {unit}")
    return birth + table.numbers(column) * days / DAYS_IN_A_YEAR


def _joined(ids: Sequence[str | None], entry: Floats, exit_: Floats) -> tuple[np.ndarray, Floats]:
    """The rows that a later row of the same animal continues, and each row's first entry."""
    continued, entry, latest = np.zeros(len(ids), bool), entry.copy(), dict[str, int]()
    for row in np.argsort(entry, kind="stable"):
        if (name := ids[row]) is None:
            continue
        before, latest[name] = latest.get(name), row
        if (
            before is not None
            and exit_[row] >= exit_[before] > entry[before]
            and abs(entry[row] - exit_[before]) <= _JOINED
            and entry[row] > entry[before]
        ):
            continued[before], entry[row] = True, entry[before]
    return continued, entry


def _faults(
    table: Table,
    ids: Sequence[str | None],
    birth: Floats,
    entry: Floats,
    exit_: Floats,
    left: np.ndarray,
    dated: bool,
) -> Iterator[tuple[np.ndarray, str]]:
    counts = Counter(ids)
    yield np.array([each is not None and counts[each] > 1 for each in ids]), "the id stands more than once"
    yield np.isnan(birth), "there is no date of birth"
    yield exit_ < birth, "the exit is before the birth"
    yield entry < birth, "the entry is before the birth"
    yield (exit_ < entry) & (exit_ >= birth), "the exit is before the entry"
    yield (
        np.isnan(exit_) & (left | (not dated)),
        "there is a reason for leaving but no exit" if dated else "there is no exit_age",
    )
    latest = np.fmax(birth, np.fmax(entry, exit_))
    future = dated & (latest > in_years(datetime.date.today()) + 1 / DAYS_IN_A_YEAR)
    if future.mean() > _FEW and future.sum() > 2:  # as in simulated records
        table.account.warn(f"the dates of {table.listed(future)} are in the future")
        future[:] = False
    yield future, "a date is in the future"
    ages = np.where(
        future,
        np.nan,
        np.fmin(exit_, np.fmax.reduce(latest[~future], initial=0) if dated else np.inf) - birth,
    )
    far = _far_from_the_rest(ages)
    impossible = (far & (ages > _OLD)) | (dated & (ages > _OLDEST) & ((ages > _OLDEST).mean() < 1 / 2))
    if (far & ~impossible).any():
        table.account.warn(f"the age in {table.listed(far & ~impossible)} is far above all others")
    yield impossible, "the age is far above all others"


def _far_from_the_rest(ages: Floats) -> np.ndarray:
    oldest = np.sort(ages[np.isfinite(ages) & (ages > 0)])[::-1][: int(_FEW * len(ages)) + 2]
    gaps = np.flatnonzero((oldest[:-1] > _FAR * oldest[1:]) & (len(ages) >= 1 / _FEW))
    return np.isfinite(ages) & (ages >= oldest[gaps[-1]]) if len(gaps) else np.zeros(len(ages), bool)
