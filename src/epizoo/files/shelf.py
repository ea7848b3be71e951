"""What has been read for one model, so that a file is read once however many entries name it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

from epizoo.files.text import read_bytes

MAX_BYTES = 100_000_000
T = TypeVar("T")


class Shelf:
    """It lasts as long as the model, which so never mixes two states of a file."""

    def __init__(self, made: dict[Path, bytes] | None = None) -> None:
        # Tables that the program wrote, and that are on no disk.
        self.made = made or {}
        self._kept: dict[Hashable, Any] = {}

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._kept:
            self._kept[key] = make()
        kept: T = self._kept[key]
        return kept

    def latest(self, key: Hashable, given: tuple[object, ...], make: Callable[[], T]) -> T:
        """As `once`, for what also depends on the things `given`. Only the latest is kept."""
        before, kept = self._kept.get(key, (None, None))
        made: T = kept if before == given else make()
        self._kept[key] = given, made
        return made

    def held(self, path: Path) -> bytes | None:
        return self.made.get(path) or self._kept.get(path)

    def content(self, path: Path) -> bytes:
        """The file of a table, as it was when it was first read."""
        return self.held(path) or self.once(path, lambda: read_bytes(path, limit=MAX_BYTES))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Another process is sent the model, which already holds all that it took from its files.
        return Shelf, (self.made,)
