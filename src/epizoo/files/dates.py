"""Dates as people write them. Each stands for a period: from a day or an ISO week to a year."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

from epizoo.files.cells import Cell, CellError, as_text, is_missing, quoted
from epizoo.files.vocabulary import folded
from epizoo.spelling import spelt

Period = tuple[date, date]  # the first day, and the day after the last

EXCEL_EPOCH = date(1899, 12, 30)
SERIALS = (10_000, 80_000)  # 1927 to 2119; a smaller number is more likely a year or a count
_CENTURY_PIVOT = 50
_ORDERS = ("dmy", "mdy")

# English, French, German, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio januari janeiro",
    "february fevrier februar febrero febbraio februari fevereiro",
    "march mars marz mrz marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_TIME_OF_DAY = re.compile(
    r"(?:(?<=\d)t|,? (?:at )?)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt)?(?:[+-]\d\d:?\d*)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b\.?,? ")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")
_WEEK = r"(?:w|wk|week|kw|woche|s|sem|semaine|semana|settimana)"
_QUARTER = r"(?:q|qtr|quarter|t|trim|trimestre|quartal|kwartaal)"
_ORDINAL = r"(?:st|nd|rd|th|er|re|ere|e|eme|de|ste|o|do|to|°)?"
_NUMBER_AND_YEAR = (
    r"(?P<year>\d{4}) ?%s ?(?P<n>\d\d?)",
    r"%s ?(?P<n>\d\d?) (?P<year>\d{4})",
    rf"(?P<n>\d\d?){_ORDINAL} ?%s ?(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}}) (?P<n>\d\d?){_ORDINAL} ?%s",
)
_WEEKS, _QUARTERS = ([re.compile(form % word) for form in _NUMBER_AND_YEAR] for word in (_WEEK, _QUARTER))
_NUMBERED = re.compile(rf"[^\W\d]*\.? ?(\d{{1,3}})\.?{_ORDINAL}\.?(?: ?(?:{_WEEK}|{_QUARTER})\.?)?")
_IN_WORDS = (
    "i first premier erstes primer primo eerste primeiro",
    "ii second deuxieme zweites segundo secondo tweede",
    "iii third troisieme drittes tercer terzo derde terceiro",
    "iv fourth quatrieme viertes cuarto quarto vierde",
)
_RUN = r"(?P<first>[a-z]{3,})\.?(?: ?[-/] ?| (?:to|a|bis|tot) | )(?P<last>[a-z]{3,})\.?"
_RUN_OF_MONTHS = re.compile(rf"(?:{_QUARTER} ?\d:? ?)?\(?{_RUN}\)?")
# The seasons of the northern hemisphere, by the month in which each begins.
_SEASONS = {
    3: "spring printemps fruhling fruhjahr primavera lente voorjaar",
    6: "summer ete sommer verano estate zomer verao",
    9: "autumn fall automne herbst otono autunno herfst najaar outono",
    12: "winter hiver invierno inverno",
}
_SEASON = re.compile(
    r"(?P<name>[a-z]+) (?P<year>\d{4})(?: (?P<next>\d\d|\d{4}))?|(?P<first>\d{4}) (?P<last>[a-z]+)"
)
_TWO_YEARS = re.compile(r"(\d{4}) ?[-/] ?(\d\d|\d{4})")
_DAY_AND_MONTH = re.compile(r"(\d\d?) ?([-/. ]) ?(\d\d?) ?\2 ?(\d{4}|\d\d)\.?")
# Every other form, with its parts joined by single spaces.
_YEAR, _ANY_YEAR = r"(?P<year>\d{4})", r"(?P<year>\d{4}|\d\d)"
_MONTH, _NAME, _DAY = r"(?P<month>\d\d?)", r"(?P<month>[a-z]{3,})", r"(?P<day>\d\d?)"
_FORMS = (
    re.compile(f"{_YEAR} {_MONTH} {_DAY}"),
    re.compile(f"{_YEAR} ?{_NAME}(?: ?{_DAY})?"),
    re.compile(f"(?:{_DAY} ?)?{_NAME} ?{_ANY_YEAR}"),
    re.compile(f"{_NAME} ?{_DAY} {_ANY_YEAR}"),
    re.compile(f"{_YEAR}(?: | ?m){_MONTH}"),
    re.compile(f"{_MONTH} {_YEAR}"),
    re.compile(_YEAR),
    re.compile(r"(?P<year>(?:1[6-9]|2[01])\d\d)(?P<month>\d\d)(?P<day>\d\d)?"),
)


def month_number(text: str) -> int | None:
    """1 to 12, from a number, a month's name or at least its first three letters."""
    word = folded(text).rstrip(".")
    if re.fullmatch(r"\d\d?", word):
        return int(word) if 1 <= int(word) <= 12 else None
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def part_number(text: str) -> int | None:
    """The number of a week or a quarter: 5, W05, Q1, IV, `1er trimestre` or `first quarter`."""
    if match := _NUMBERED.fullmatch(folded(text)):
        return int(match[1])
    word = re.sub(rf"^{_QUARTER}\.? |\.?( {_QUARTER}\.?)?$", "", folded(text))
    return next((number for number, names in enumerate(_IN_WORDS, start=1) if word in names.split()), None)


def run_of_months(text: str) -> tuple[int, int] | None:
    """The first month and the number of months, of such as `Jan-Mar` or `Q1 (April to June)`."""
    match = _RUN_OF_MONTHS.fullmatch(folded(text))
    first, last = (month_number(match[end]) if match else None for end in ("first", "last"))
    return (first, (last - first) % 12 + 1) if first and last else None


def is_quarter(text: str) -> bool:
    """Whether it is one by itself, as a bare number is not. Any run of months serves as one."""
    named = re.search(rf"(?<![a-z]){_QUARTER}(?![a-z])", folded(text)) and part_number(text)
    return bool(named or run_of_months(text))


def calendar_period(year: int, month: int | None = None, day: int | None = None) -> Period | None:
    """A whole year, a month or a day; None if the calendar has no such thing."""
    try:
        if month is None:
            return date(year, 1, 1), date(year + 1, 1, 1)
        if day is None:
            return date(year, month, 1), date(year + month // 12, month % 12 + 1, 1)
        return _days(date(year, month, day), 1)
    except (ValueError, OverflowError):
        return None


def full_year(digits: str) -> int:
    """Two digits stand for a year from 1950 to 2049."""
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < _CENTURY_PIVOT else 1900)


def parse_period(cell: Cell, order: str) -> Period | None:
    """The period that a cell names, or None. `order` settles forms like 03/04/1995."""
    text = _date_part(cell)
    if match := _DAY_AND_MONTH.fullmatch(text):
        day, month = (match[1], match[3]) if order == "dmy" else (match[3], match[1])
        return calendar_period(full_year(match[4]), int(month), int(day))
    if re.fullmatch(r"-.*|\d{4}[.,]\d+", text):  # a number; 1995.5 is not May
        return None
    words = re.sub(r"[-/.,' ]+", " ", text).strip()
    if period := _named_period(words):
        return period
    parts = next((match.groupdict() for form in _FORMS if (match := form.fullmatch(words))), None)
    if parts is None:
        return None
    if "month" not in parts:
        return calendar_period(int(parts["year"]))
    number = month_number(parts["month"])
    if number is None:
        return None
    return calendar_period(full_year(parts["year"]), number, int(parts["day"]) if parts.get("day") else None)


def _named_period(words: str) -> Period | None:
    for forms, period in ((_WEEKS, iso_week), (_QUARTERS, quarter)):
        if match := next(filter(None, (form.fullmatch(words) for form in forms)), None):
            return period(int(match["year"]), int(match["n"]))
    if match := re.fullmatch(r"(\d{4}) (\D+)|(\D+) (\d{4})", words):
        year, part = int(match[1] or match[4]), match[2] or match[3]
        if run := run_of_months(part):
            # Over New Year, it is not clear which end has the year.
            return months(year, *run) if sum(run) <= 13 else None
        if is_quarter(part):
            return quarter(year, part_number(part) or 0)
    if match := _SEASON.fullmatch(words):
        return season(
            int(match["year"] or match["first"]), match["name"] or match["last"], bool(match["next"])
        )
    return None


def iso_week(year: int, week: int) -> Period | None:
    try:
        return _days(date.fromisocalendar(year, week, 1), 7)
    except (ValueError, OverflowError):
        return None


def day_of_year(year: int, day: int) -> Period | None:
    whole = calendar_period(year)
    return (
        _days(whole[0] + timedelta(day - 1), 1) if whole and 0 < day <= (whole[1] - whole[0]).days else None
    )


def quarter(year: int, number: int) -> Period | None:
    return months(year, 3 * number - 2, 3) if 1 <= number <= 4 else None


def season(year: int, name: str, begins_in_year: bool = False) -> Period | None:
    """Three months. A winter is that of the year's January, unless it `begins_in_year`."""
    month = next((month for month, names in _SEASONS.items() if folded(name) in names.split()), None)
    return None if month is None else months(year - (month == 12 and not begins_in_year), month, 3)


def is_season(cell: Cell) -> bool:
    return any(season(2000, word) for word in re.findall("[a-z]+", folded(as_text(cell))))


def first_of_two_years(cell: Cell) -> int | None:
    """2001, for `2001/02` or `2001-2002`."""
    match = _TWO_YEARS.fullmatch(folded(as_text(cell)))
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def months(year: int, first: int, count: int) -> Period | None:
    last = first + count - 2
    begin, end = calendar_period(year, first), calendar_period(year + last // 12, last % 12 + 1)
    return (begin[0], end[1]) if begin and end else None


def kind_of(periods: Iterable[Period | None]) -> str:
    """What the periods are, in words: `a week`, or `a day or a month`."""
    names = {
        1: "a day",
        7: "a week",
        31: "a month",
        88: "some months",
        92: "a quarter",
        364: "some months",
        366: "a year",
    }
    longest = {min(days for days in names if days >= (each[1] - each[0]).days) for each in periods if each}
    return " or ".join(dict.fromkeys(names[days] for days in sorted(longest)))


def is_year(cell: Cell) -> bool:
    """Whether a name or a label is a year. Other numbers of four digits are more likely something else."""
    return bool(re.fullmatch(r"(19|20)\d\d", as_text(cell)))


def is_date(cell: Cell) -> bool:
    return any(parse_period(cell, order) for order in _ORDERS)


def is_date_or_serial(cell: Cell) -> bool:
    return bool(_serial(cell, EXCEL_EPOCH) or first_of_two_years(cell)) or is_date(cell)


def orders_shown(cells: Iterable[Cell]) -> set[str]:
    """The orders that some cell proves: 22/03/1995 proves dmy, 03/04/1995 nothing."""
    orders = set()
    for cell in set(cells):
        if isinstance(cell, str) and _DAY_AND_MONTH.fullmatch(_date_part(cell)):
            possible = [order for order in _ORDERS if parse_period(cell, order)]
            if len(possible) == 1:
                orders.update(possible)
    return orders


def customary_order(cells: Sequence[Cell]) -> str:
    """The order for a column when no cell proves one: day first with dots, else it must not matter."""
    for index, cell in enumerate(cells):
        match = _DAY_AND_MONTH.fullmatch(_date_part(cell))
        if match and match[2] != ".":
            dmy, mdy = parse_period(cell, "dmy"), parse_period(cell, "mdy")
            if dmy and mdy and dmy != mdy:
                raise CellError(
                    index,
                    f"{quoted(cell)} is {dmy[0]} if the day comes first and {mdy[0]} if the month does, "
                    "and the table does not settle which; "
                    f"give {spelt('dates', 'dmy')} or {spelt('dates', 'mdy')}",
                )
    return "dmy"


def parse_periods(cells: Sequence[Cell], order: str, epoch: date) -> list[Period | None]:
    """A column as periods, with None for missing values. Serial numbers count days from `epoch`."""
    periods = {cell: _serial(cell, epoch) or parse_period(cell, order) for cell in set(cells)}
    for index, cell in enumerate(cells):
        if periods[cell] is None and not is_missing(cell):
            cause = f"in the order {order} (see {spelt('dates')})" if is_date(cell) else "such as 1995-03-22"
            raise CellError(index, f"{quoted(cell)} is not a date {cause}")
    return [periods[cell] for cell in cells]


def seasons_of_two_years(cells: Sequence[Cell], setting: str | None) -> list[Period | None] | None:
    """A column of such as `2001/02`, which `setting` says begin in some month; None for any other column."""
    known = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    years = {cell: first_of_two_years(cell) for cell in known}
    spanning = [cell for cell in known if years[cell]]
    surely = any(not is_date(cell) for cell in spanning)
    if setting == "ym" or not (
        surely or len(spanning) == len(known) > (0 if setting and month_number(setting) else 1)
    ):
        return None
    if not (month := month_number(setting or "")):
        first, as_month = spanning[0], None if surely else parse_period(spanning[0], "dmy")
        either = f"is {as_month[0]:%B %Y}, or else" if as_month else "is"
        raise CellError(
            cells.index(first),
            f"{quoted(first)} {either} a season that begins in {years[first]}; give the month in "
            f"which it begins, "
            f"as in {spelt('dates', 'july')}"
            + f", or {spelt('dates', 'ym')} for a year and a month"
            * (not surely),
        )
    for cell in (cell for cell in known if not years[cell]):
        raise CellError(cells.index(cell), f"{quoted(cell)} is not a season such as {quoted(spanning[0])}")
    return [months(year, month, 12) if (year := years.get(cell)) else None for cell in cells]


def _serial(cell: Cell, epoch: date) -> Period | None:
    match = re.fullmatch(r"(\d{5})(?:[.,]\d+)?", as_text(cell))
    if match and SERIALS[0] <= int(match[1]) < SERIALS[1]:
        return _days(epoch + timedelta(int(match[1])), 1)
    return None


def _days(first: date, count: int) -> Period:
    return first, first + timedelta(count)


def _date_part(cell: Cell) -> str:
    text = folded(as_text(cell)).removeprefix("'")
    return _FILLER.sub("", _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text)))
