"""How a table was taken: each column, what a row covers, and how each word was counted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

_ROWS_LISTED = 30


@dataclass
class Account:
    """It is filled in as the table is read. A column that maps to None is not used.

    `notes` say what was done to the rows, and `warnings` what deserves a look.
    """

    file: str
    rows: int
    columns: dict[str, str | None]
    period: str | None = None
    words: dict[str, dict[str, str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def unused(self) -> list[str]:
        return [column for column, role in self.columns.items() if role is None]

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.file}: {message}")

    def is_of_same_table(self, other: Account) -> bool:
        return (self.file, self.rows, [*self.columns]) == (other.file, other.rows, [*other.columns])

    def joined(self, other: Account) -> Account:
        """Two readings of one table. A column that both use keeps its role in this one."""
        return Account(
            self.file,
            self.rows,
            {column: role or other.columns[column] for column, role in self.columns.items()},
            self.period or other.period,
            other.words | self.words,
            list(dict.fromkeys(self.notes + other.notes)),
            self.warnings + other.warnings,
        )

    def as_data(self) -> dict[str, Any]:
        used = {column: role for column, role in self.columns.items() if role}
        about_rows = {"period": self.period, "words": self.words, "notes": self.notes}
        return {"file": self.file, "rows": self.rows, "columns": used, "unused": self.unused, **about_rows}


def listed_rows(numbers: Iterable[int], most: int = _ROWS_LISTED) -> str:
    """`row 3`, or `rows 3, 4, 9`."""
    rows = dict.fromkeys(numbers)
    return f"row{'s' * (len(rows) > 1)} {first_few(map(str, rows), len(rows), most)}"


def first_few(items: Iterable[str], count: int, most: int) -> str:
    """`a, b and 7 more`, of `count` items. Only those that are shown are taken from `items`."""
    return ", ".join(islice(items, most)) + f" and {count - most:,} more" * (count > most)
