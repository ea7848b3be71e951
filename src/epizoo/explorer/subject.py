"""What is explored: a model and its data, read again whenever one of their files is saved."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from epizoo.errors import InputError
from epizoo.explorer.overlay import DataFile, Overlay
from epizoo.explorer.sliders import Slider, sliders_of
from epizoo.language import Changes, Source
from epizoo.language.text.documents import files_of
from epizoo.model.fit_plan import FitPlan

# By file, what changes when it is saved; None if it is missing.
Stamps = dict[Path, tuple[int, int, int] | None]


@dataclass(frozen=True, eq=False)
class Edition:
    """One `reading` of the files, under one scenario. No two have the same `number`."""

    number: int
    reading: int
    scenario: str | None
    source: Source
    sliders: Mapping[str, list[Slider]]
    overlay: Overlay | None

    @property
    def warnings(self) -> tuple[str, ...]:
        account = self.overlay and self.overlay.account
        return (*self.source.warnings, *(account.warnings if account else ()))

    def at(self, values: Mapping[str, float]) -> Source:
        """The model with its sliders at these `values`."""
        factors = {each.key for group in self.sliders.values() for each in group if each.is_factor}
        source = self.source.scaled({key: value for key, value in values.items() if key in factors})
        return source.changed(set={key: value for key, value in values.items() if key not in factors})


class Subject:
    """`read` gives the model, whose file is at `path` if it is to be followed.

    The scenario of `changes` is the first that is shown, and the rest of them hold under every scenario.
    """

    def __init__(
        self, read: Callable[[], Source], path: Path | None, changes: Changes, data: DataFile | None
    ) -> None:
        self._read, self._path, self._changes, self._data = read, path, changes, data
        self._numbers = itertools.count()
        self.first_scenario = changes.scenario
        self.forget()
        self.first = self._edition(changes.scenario)

    def forget(self) -> None:
        """Have the files read again. They are stamped first, so that no later change is missed."""
        files = files_of(self._path) if self._path else set()
        if self._data and isinstance(self._data.source, str | Path):
            files.add(Path(self._data.source))
        self.stamps = stamps_of(files)
        self._reading = next(self._numbers)
        self._base: Source | None = None
        self._editions: dict[str | None, Edition] = {}

    def edition(self, scenario: str | None) -> Edition:
        """That of the plain model, if the scenario has gone. Raises the mistakes in the files."""
        return self._edition(scenario if scenario in self._model().scenarios else None)

    def _model(self) -> Source:
        self._base = self._base or self._read()
        return self._base

    def _edition(self, scenario: str | None) -> Edition:
        if scenario not in self._editions:
            source = replace(self._changes, scenario=scenario).applied_to(self._model())
            source.checked_grid()
            plan = self._plan(source)
            overlay = Overlay(source.definition, plan, self._data) if self._data else None
            sliders = sliders_of(source, plan.free if plan else ())
            self._editions[scenario] = Edition(
                next(self._numbers), self._reading, scenario, source, sliders, overlay
            )
        return self._editions[scenario]

    def _plan(self, source: Source) -> FitPlan | None:
        """Without data a mistake in it does no harm, as in a run."""
        try:
            return source.fit_plan(searching=False) if source.has_fit else None
        except InputError:
            if self._data:
                raise
            return None


def stamps_of(files: Iterable[Path]) -> Stamps:
    def stamp(file: Path) -> tuple[int, int, int] | None:
        try:
            found = file.stat()
        except (OSError, ValueError):
            return None
        return found.st_mtime_ns, found.st_size, found.st_ino

    return {file: stamp(file) for file in files}
