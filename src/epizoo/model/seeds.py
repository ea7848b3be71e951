"""The seed of whatever draws random numbers."""

from __future__ import annotations

import numbers
import secrets

from epizoo.errors import InputError
from epizoo.spelling import spelt

# A seed must fit an attribute of netCDF. One that is drawn is also short enough to type again.
_SEEDS, _DRAWN_SEEDS = 2**63, 10**9


def checked_seed(seed: int | None) -> int:
    """Without one, one is drawn."""
    if seed is not None and not (is_whole(seed) and 0 <= seed < _SEEDS):
        raise InputError(f"{spelt('seed')} must be a whole number from 0 to 2^63 - 1, not {seed!r}")
    return secrets.randbelow(_DRAWN_SEEDS) if seed is None else int(seed)


def is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
