"""Headings that describe a column in more or other words than its usual name has."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache

from epizoo.files.cells import name_key
from epizoo.files.units import without_unit
from epizoo.files.vocabulary import (
    COUNTS,
    PHRASES,
    SYNONYMS,
    TIMES,
    WAY_OUT_PHRASES,
    WAYS_OUT,
    folded,
    tokens,
    word_key,
)

EVENTS = ("birth", "entry", "exit")
_LINKS = frozenset(
    ["of", "the", "for", "de", "du", "d", "l", "la", "del", "di", "da", "do", "des", "der", "van"]
)
_DATE_WORDS = frozenset(["date", "datum", "fecha", "data", "le", "am", "el", "il", "op"])
_ENDING = re.compile(r"(\b|week|wk|wochen)end|\b(fin|fine|fim|eind\w*|termin\w*|w ?e)\b|^week to\b")
_BEGINNING = re.compile(
    r"commenc|begin|start|debut|anfang|ini[cz]io|\bw ?[bc]\b"
    r"|^(week (of|from)|semaine du|woche (ab|vom))\b"
)
# A description is a weak sign. It does not count beside a column that tells the same by its proper name.
_RIVALS = {
    **dict.fromkeys(("time", "t", "date"), TIMES),
    "week": ("day",),
    **{e: tuple(f"{e}_age{unit}" for unit in ("", "_days", "_weeks", "_months")) for e in ("entry", "exit")},
}


def may_be_described(name: str, present: Iterable[str]) -> bool:
    """Whether a description may serve for `name`, beside the columns that are `present`."""
    rivals = {key for each in _RIVALS.get(name, ()) for key in (word_key(each), *SYNONYMS.get(each, ()))}
    return not name.startswith(("entry_age", "exit_age")) and not rivals & set(map(word_key, present))


def describes(heading: str, name: str) -> bool:
    """Whether it is a name for `name`, but for its unit, the order of its words and those that link them."""
    if name == "week":
        return is_week_by_a_day(heading)
    plain = without_unit(heading)
    if name not in PHRASES:
        return name_key(folded(plain)) == name_key(folded(name))
    is_usual = word_key(plain) in SYNONYMS[name] or _gist(plain, name in EVENTS) in _gists(
        PHRASES[name], name in EVENTS
    )
    return is_usual and "%" not in heading


def is_way_out(heading: str) -> bool:
    """Whether it names the date of one way of leaving a flock."""
    return word_key(heading) in WAYS_OUT or _gist(without_unit(heading), True) in _gists(
        WAY_OUT_PHRASES, True
    )


def is_count_of(heading: str, name: str) -> bool:
    """As `No. positive`, `Number of cases` and `case count` are."""
    parts = tokens(without_unit(heading))
    if parts[-1:] == ["count"]:
        return word_key(name) in {"".join(parts[:-1]) + plural for plural in ("", "s")}
    while parts and parts[0] in COUNTS | _LINKS and "".join(parts) != word_key(name):
        parts = parts[1:]
    return "".join(parts) == word_key(name) and not re.search("[%‰/]", heading)


def week_edge(heading: str) -> str | None:
    """`last` or `first`, if the heading of a column of weeks says which of their days it gives."""
    text = " ".join(tokens(heading))
    return "last" if _ENDING.search(text) else "first" if _BEGINNING.search(text) else None


def is_week_by_a_day(heading: str) -> bool:
    """Such as `Week ending`, `W/C` or `Fin de semaine`."""
    text = " ".join(tokens(heading))
    named = re.search(r"week|\bwk\b|semaine|woche|semana|settimana|^(date )?w ?[bce]\b", text)
    return bool(named and week_edge(heading)) and "weekend" not in text.split()


def _gist(text: str, is_event: bool) -> frozenset[str]:
    parts = frozenset(tokens(text)) - _LINKS - (_DATE_WORDS if is_event else frozenset())
    return (parts - {"on"} or parts) if is_event else parts


@cache
def _gists(phrases: str, is_event: bool) -> frozenset[frozenset[str]]:
    return frozenset(_gist(phrase, is_event) for phrase in phrases.split(","))
