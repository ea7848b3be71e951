"""Unused columns of a flock's records that look like one that the records may go without, and do."""

from __future__ import annotations

import re
from collections.abc import Callable

from epizoo.files.dates import is_date
from epizoo.files.genotypes import PRP_ALLELES, from_codons, split_genotype
from epizoo.files.numbers import is_number
from epizoo.files.record_words import is_negative, is_positive
from epizoo.files.tables import Table
from epizoo.files.vocabulary import folded
from epizoo.spelling import spelt


def warn_of_overlooked(table: Table, *, needs_entry: bool) -> None:
    for name, (what, looks_like) in _KINDS.items():
        if table.has(name) or (name == "entry" and not needs_entry):
            continue
        for column in (each for each in table.account.unused if each != table.find("live_test")):
            heading, texts = folded(table.heading(column)), list(filter(None, table.texts(column)))
            alike = {text for text in set(texts) if looks_like(heading, text)}
            if 2 * sum(text in alike for text in texts) > len(texts):
                option = spelt("columns", {name: column})
                table.account.warn(f"the column '{column}' is not used. If it holds {what}, give {option}")


def _is_genotype(heading: str, text: str) -> bool:
    pair = from_codons(text) or split_genotype(text, PRP_ALLELES)
    return pair is not None and (
        set(pair) <= set(PRP_ALLELES) or bool(re.search("geno|prn?p|allel", heading))
    )


def _is_result(heading: str, text: str) -> bool:
    return is_positive(text) or is_negative(text) or (text in ("+", "0", "1") and "test" in heading)


def _is_entry(heading: str, text: str) -> bool:
    named = re.search(
        r"\b(ent[er]|arriv|bought|purchas|join|acha?e?t|zugang|zukauf|compra|ingres|aanvoer)", heading
    )
    return bool(named) and is_date(text) and not is_number(text)


_KINDS: dict[str, tuple[str, Callable[[str, str], bool]]] = {
    "genotype": ("the genotypes", _is_genotype),
    "test": ("the tests after death", _is_result),
    "entry": ("the dates of entry", _is_entry),
}
