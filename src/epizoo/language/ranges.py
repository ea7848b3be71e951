"""A range of values for one parameter, as `--vary` gives it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epizoo.errors import InputError
from epizoo.language.definition import Entry
from epizoo.language.source import Source

Limits = str | Sequence[float | str]


@dataclass(frozen=True)
class Range:
    """`key` is as in `--set`. `count` is the number of points, if the user gave one."""

    key: str
    entry: Entry
    low: float
    high: float
    count: int | None = None


def read_ranges(source: Source, vary: Mapping[str, Limits]) -> list[Range]:
    """Each of `vary`, given as `"LO:HI"`, `"LO:HI:N"` or a tuple of those."""
    ranges = [_read_range(source, key, limits) for key, limits in vary.items()]
    check_distinct({each.key: each.entry for each in ranges})
    return ranges


def check_distinct(entries: Mapping[str, Entry]) -> None:
    owners: dict[tuple[str, int], str] = {}
    for key, (name, indices) in entries.items():
        for index in indices:
            if (other := owners.setdefault((name, index), key)) != key:
                raise InputError(f"'{other}' and '{key}' are the same value, which can be varied only once")


def _read_range(source: Source, key: str, limits: Limits) -> Range:
    entry = source.entries(key)
    parts = (
        limits.split(":") if isinstance(limits, str) else list(limits) if hasattr(limits, "__len__") else []
    )
    if len(parts) not in (2, 3):
        raise InputError(f"--vary {key}: expected LO:HI or LO:HI:N, such as {key}=0.1:0.5, not {limits!r}")
    low, high, *count = (source.constant(part, f"--vary {key}") for part in parts)
    if not low < high:
        raise InputError(f"--vary {key}: the range must go upwards, but goes from {low:g} to {high:g}")
    if count and (count[0] < 2 or count[0] != int(count[0])):
        raise InputError(
            f"--vary {key}: the number of points must be a whole number from 2 up, not {count[0]:g}"
        )
    return Range(key, entry, low, high, int(count[0]) if count else None)
