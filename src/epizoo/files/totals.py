"""Rows that add up other rows, and so are no data."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

from epizoo.files.cells import Cell, as_text
from epizoo.files.dates import is_year
from epizoo.files.numbers import is_number, parse_number
from epizoo.files.sheets import Row
from epizoo.files.vocabulary import folded

_WORD = (
    r"(?:(?:grand |sub[ -]?|sous[ -]|sotto)?tota(?:ls?|le|al|ux)(?: gene?rale?| geral)?"
    r"|sum|(?:zwischen)?summe|gesamt(?:summe)?|insgesamt|somme|totaal"
    r"|all ages?(?: groups| classes)?|tous (?:les )?ages|alle alters(?:klassen|gruppen)"
    r"|todas (?:las|as) (?:edades|idades)|tutte le eta|alle leeftijden)"
)
# These may be names too, as All Saints is, so they mark a total only where the numbers add up.
_ALL = re.compile(
    r"(?:all|alle|tous|toutes|tod[oa]s|tutt[ie])(?: .+)?|overall|ensemble|combined|both(?: .+)?"
)
_MOST_ALLS = 3  # in one column. Each costs a pass over the table, and more of them are names or remarks.
_TOTAL = re.compile(rf"{_WORD}:?")
_TOTAL_OF = re.compile(rf"{_WORD}(?: for| of|:)? (.+?):?|(.+) {_WORD}:?")
_HINT = re.compile("tot|s[ou]m|gesamt|all|tou[st]|tod|tutt|ensemble|combined|both", re.IGNORECASE)
# It is a place too, so it marks a total only as the last row.
_SOMME = "somme"


def is_total(cell: Cell) -> bool:
    return bool(_TOTAL.fullmatch(folded(as_text(cell))))


def marks_among(cells: Iterable[Cell], levels: Iterable[str]) -> set[str]:
    """The cells that may mark a total. A word that is one of a model's `levels` does not."""
    hinted = (cell for cell in cells if isinstance(cell, str) and _HINT.search(cell))
    marks = {
        text for text in hinted if any(form.fullmatch(folded(text)) for form in (_TOTAL, _TOTAL_OF, _ALL))
    }
    spared = set(map(folded, levels)) if marks else set()
    return {text for text in marks if folded(text) not in spared}


def without_totals(body: list[Row], levels: Iterable[str]) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the totals."""
    marks = marks_among({cell for row in body for cell in row.cells}, levels)
    if not marks:
        return body, []
    totals = _subtotals(body, {text for text in marks if folded(text) != _SOMME})
    last = body[-1].filled[0]
    if len(body) > 2 and last in marks and is_total(last) and sum(last in r.cells for r in body) == 1:
        totals.setdefault(len(body) - 1, 0)
    kept = list(body)
    for index, position in totals.items():
        # A year that is written once, beside the total that opens it, passes to the next row.
        if position and index + 1 < len(body) and min(body[index + 1].used) >= position:
            following = body[index + 1]
            kept[index + 1] = following._replace(
                cells=body[index].cells[:position] + following.cells[position:]
            )
    return [row for i, row in enumerate(kept) if i not in totals], [body[i] for i in sorted(totals)]


def _subtotals(body: list[Row], marks: set[str]) -> dict[int, int]:
    """The index of each total and the position of its word, if a row of data begins as it does."""
    found: dict[int, int] = {}
    for position in sorted({i for row in body for i, cell in enumerate(row.cells) if cell in marks}):
        column = [row.cells[position] if position < len(row.cells) else "" for row in body]
        others = {folded(as_text(cell)) for cell in set(column)}
        words = {cell for cell in marks.intersection(column) if _names_total(cell, others)}
        lefts = _filled_down(body, position)
        for word in sorted(cell for cell in marks.intersection(column) if _ALL.fullmatch(folded(cell)))[
            :_MOST_ALLS
        ]:
            own = {left for left, cell in zip(lefts, column, strict=True) if cell == word}
            alike = [
                row
                for row, left, cell in zip(body, lefts, column, strict=True)
                if left in own and cell not in words
            ]
            if word not in words and _adds_up(alike, position, word):
                words.add(word)
        parts = {left for left, cell in zip(lefts, column, strict=True) if cell not in words and cell != ""}
        for index, row in enumerate(body):
            if column[index] in words and lefts[index] in parts and any(map(is_number, row.cells[position:])):
                found.setdefault(index, position)
    return found


def _adds_up(rows: list[Row], position: int, word: str) -> bool:
    """Whether those with `word` at `position` have the same sum as the others, in a column to the right."""
    totals = [row for row in rows if row.cells[position : position + 1] == [word]]
    parts = [row for row in rows if row.cells[position : position + 1] != [word]]

    def total(rows: list[Row], at: int) -> float:
        return sum(parse_number(row.cells[at], ".") or 0 for row in rows if at < len(row.cells))

    columns = range(position + 1, len(totals[0].cells))
    return len(parts) > len(totals) and any(total(totals, at) == total(parts, at) > 0 for at in columns)


def _names_total(text: str, others: Collection[str]) -> bool:
    """`Total`; or `Total 2019` and `North total`, beside a `North`."""
    if match := _TOTAL_OF.fullmatch(folded(text)):
        rest = match[1] or match[2]
        return is_total(text) or is_year(rest) or rest in others
    return is_total(text)


def _filled_down(body: list[Row], width: int) -> list[tuple[Cell, ...]]:
    """The first cells of each row, with those from above in place of blanks."""
    lefts: list[tuple[Cell, ...]] = [("",) * width]
    for row in body:
        cells = (row.cells + [""] * width)[:width]
        lefts.append(tuple(old if new == "" else new for old, new in zip(lefts[-1], cells, strict=True)))
    return lefts[1:]
