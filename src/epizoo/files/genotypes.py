"""Genotypes as people write them: two alleles, in either order and any case, with or without a separator."""

from __future__ import annotations

import re
from collections.abc import Collection

_SEPARATOR = re.compile(r"[\s/\\\-–_,;|:+]+")


def split_genotype(text: str, alleles: Collection[str] = ()) -> tuple[str, str] | None:
    """The two alleles in upper case and in alphabetical order, or None if `text` is not two alleles.

    Without a separator, the text is cut where both halves are among `alleles`, or else in the middle.
    """
    parts = [part for part in _SEPARATOR.split(text.upper()) if part]
    if len(parts) == 1:
        whole, known = parts[0], {allele.upper() for allele in alleles}
        cuts = [cut for cut in range(1, len(whole)) if {whole[:cut], whole[cut:]} <= known]
        if cuts or (len(whole) % 2 == 0 and len(whole) >= 6):
            cut = cuts[0] if cuts else len(whole) // 2
            parts = [whole[:cut], whole[cut:]]
    if len(parts) != 2 or not all(part.isalnum() for part in parts):
        return None
    return min(parts), max(parts)
