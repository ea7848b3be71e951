"""The unit that a heading states, as in `Age (months)`, `age in days` or `Mortality (%)`."""

from __future__ import annotations

import re

from epizoo.files.vocabulary import COUNTS, SYNONYMS, days_in, folded, tokens, word_key

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_IN = ("in", "en", "em")
# Without `in`, these end the name of a period, as in `report week`, and are no unit.
_PERIODS = {key for name in ("year", "month", "week", "day") for key in (name, *SYNONYMS[name])}
_DATE_FORMAT = re.compile(r"([dmyjat]{1,4}[-/. ]){1,2}[dmyjat]{2,4}")
_BRACKETED_UNIT = re.compile(r"\(\D*\)|\[\D*\]|[(\[](1/\D+|\D*1?[ ,.]?00[0 ,.]*\D*)[)\]]")
_SCALE = re.compile(
    r"[%‰]|per ?cent|pour ?cent|prozent|thousand|million|millier|tausend|(?<!\d)1?[ ,.]?000|\b100\b"
)


def is_bracketed_unit(text: str) -> bool:
    return bool(_BRACKETED_UNIT.fullmatch(text))


def is_unit_word(text: str) -> bool:
    """Such as `months`, `n` or `%`, which are units even without brackets."""
    return text == "%" or _is_plain(text)


def stated_days(heading: str) -> float | None:
    """The days in the unit of time that a heading states."""
    return next(filter(None, map(_days, _split(heading)[1])), None)


def stated_units(heading: str) -> list[str]:
    """What a heading has in brackets or as a closing unit of time, but for counts and formats of dates."""
    return [unit for unit in _split(heading)[1] if _days(unit) or not _is_plain(unit)]


def has_scale(heading: str) -> bool:
    """Whether the numbers are said to be percentages, thousands or the like."""
    return "%" in heading or any(map(_SCALE.search, stated_units(heading)))


def without_unit(heading: str) -> str:
    """Other brackets stay, since `cases (%)` and `cases (cumulative)` are not the cases."""
    name, units = _split(heading)
    return name if all(map(_is_plain, units)) else heading


def _split(heading: str) -> tuple[str, list[str]]:
    text = folded(heading)
    if units := _BRACKETS.findall(text):
        return _BRACKETS.sub(" ", text), units
    *name, last = tokens(text) or [""]
    if len(name) > 1 and name[-1] in _IN and days_in(last):
        return " ".join(name[:-1]), [last]
    if name and len(last) > 2 and last not in _PERIODS and days_in(last):
        return " ".join(name), [last]
    return text, []


def _days(unit: str) -> float | None:
    parts = [part for part in tokens(unit) if part not in (*_IN, "completed")]
    return days_in(parts[0]) if len(parts) == 1 and "/" not in unit else None


def _is_plain(unit: str) -> bool:
    return bool(_days(unit) or word_key(unit) in COUNTS or _DATE_FORMAT.fullmatch(folded(unit)))
