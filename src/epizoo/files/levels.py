"""Which level of an axis a cell means."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

from epizoo.files.classes import is_class
from epizoo.files.dates import is_date
from epizoo.files.genotypes import split_genotype
from epizoo.files.vocabulary import folded

# The exponent is that with which a small stored number is written.
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e-\d\d)?", re.ASCII)


class Axis(NamedTuple):
    """What a reader of tables needs of a model's axis. One without `levels` is a clock.

    The name of the `column` from which its levels came stands for it in other tables.
    """

    levels: Sequence[str] = ()
    alleles: Collection[str] = ()
    column: str | None = None

    def among(self, names: Iterable[str]) -> list[str]:
        """The `names` that are its levels, or classes of a clock."""
        names = list(names)
        if not self.levels:
            return [name for name in names if is_class(name) and not is_date(name)]
        matched = match_levels(names, self.levels, self.alleles)
        return [name for name in names if name in matched]


Axes = Mapping[str, Axis]
NO_AXES: Axes = {}


def match_levels(
    texts: Iterable[str], levels: Sequence[str], alleles: Collection[str] = ()
) -> dict[str, int]:
    """The level of each text that has one: as written, or else by a spelling that only one level has."""
    spellings: list[Callable[[str], Hashable]] = [str, _loosely, _as_number]
    if alleles:
        spellings.append(lambda text: split_genotype(text, alleles))
    found: dict[str, int] = {}
    left = set(texts)
    for spelt in spellings:
        if not left:
            break
        keys = [spelt(level) for level in levels]
        counts = Counter(keys)
        known = {key: index for index, key in enumerate(keys) if key is not None and counts[key] == 1}
        found |= {text: known[key] for text in left if (key := spelt(text)) in known}
        left -= found.keys()
    return found


def _loosely(text: str) -> str:
    """Without case, accents, and spaces or signs by a letter. Between digits they count: 1-2 is not 12."""
    text = re.sub(r"(?<=\d) (?=\D)|(?<=\D) ", "", folded(text))
    return re.sub(r"(?<=[^\W\d_])[_.-]+(?=\w)|(?<=\w)[_.-]+(?=[^\W\d_])", "", text)


def _as_number(text: str) -> Decimal | None:
    """A spreadsheet drops the zeros of 01 and 1.50. Every digit counts, and 1E5 is a name."""
    text = text.replace(",", ".")
    return Decimal(text) if _DECIMAL.fullmatch(text) else None
