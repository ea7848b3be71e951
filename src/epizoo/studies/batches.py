"""What a sweep asks of its work, and what it gets back for each batch of points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from epizoo.aliases import Floats
from epizoo.errors import EpizooError
from epizoo.language import ModelError, Source
from epizoo.model.grid import Grid
from epizoo.studies.options import Chance


class Results(NamedTuple):
    """For each point: every series at the stop, their largest estimated error, and `OK` or why it failed.

    The error is NaN if it was not estimated, and infinite if the point has not converged.
    """

    final: Floats
    error: Floats
    status: list[str]
    # What should be said about some of the points, each in words, by the kind of remark.
    remarks: list[tuple[str, dict[str, str]]]


class Work(Protocol):
    @property
    def batch(self) -> int: ...
    @property
    def names(self) -> list[str]: ...
    def run(self, points: Floats) -> Results: ...


@dataclass(frozen=True)
class Subject:
    """All that the results of a sweep depend on, besides its points."""

    source: Source
    keys: tuple[str, ...]
    estimate_error: bool = False
    grid: Grid | None = None
    chance: Chance | None = None


class ModelWork(Work, Protocol):
    """Work that a journal can keep."""

    @property
    def subject(self) -> Subject: ...
    def warnings(self, points: Floats, results: Results) -> list[str]: ...


def reason_of(error: EpizooError) -> str:
    """As the status of a point, with no place in a file."""
    return error.diagnostics[0].message if isinstance(error, ModelError) else str(error)
