"""What every kind of result can do: become JSON, show itself in a terminal or a notebook, and be saved."""

from __future__ import annotations

import datetime
import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epizoo.files.account import Account
from epizoo.files.output import REPORT, new_results_folder, staged_folder
from epizoo.language import Source
from epizoo.language.copying import protect_model_file
from epizoo.report.accounts import account_blocks
from epizoo.report.text import render_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epizoo.report.charts import Chart
    from epizoo.report.page import Page
    from epizoo.report.tables import Summary

FORMAT_VERSION = 1


class Answer(ABC):
    """What a public function returns. A subclass says what its warnings, data and summary are."""

    _source: Source | None

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """All that deserves a look, about the model and about this result."""

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`: plain Python, with None for a number that is not finite."""
        return strict_json({**self._data(), "tables": [each.as_data() for each in self._accounts()]})

    def to_text(self, *, terminal: bool = False) -> str:
        """The summary that the command prints. For a `terminal`, as wide as it is, with bold headings."""
        return render_text([self._summary(), *account_blocks(self._accounts())], terminal=terminal)

    def _repr_html_(self) -> str:
        from epizoo.report.page import render_summary

        return render_summary(self._summary())

    def _accounts(self) -> list[Account]:
        """How each table was taken: those of the model, and those that this command read."""
        return [*self._own_accounts(), *(self._source.accounts if self._source else ())]

    def _own_accounts(self) -> list[Account]:
        return []

    @abstractmethod
    def _data(self) -> Mapping[str, Any]: ...

    @abstractmethod
    def _summary(self) -> Summary: ...


class BaseResult(Answer):
    """An answer that can be drawn and saved. A subclass also says what its charts, page and files are."""

    def plot(self) -> Figure:
        """The main figures, as one Matplotlib figure."""
        from epizoo.report.figures import as_figure

        return as_figure(self._charts())

    def save(self, folder: str | os.PathLike[str] | None = None) -> Path:
        """Write the result's files and `report.html`: all of them, or on failure none.

        Returns the folder, which by default is a new one under `results/`.
        """
        from epizoo.report.page import Section, render_page

        target = new_results_folder(self._name()) if folder is None else Path(folder)
        if self._source:
            protect_model_file(self._source, target)
        page = self._page()
        page = replace(
            page,
            sections=[
                *page.sections,
                Section("How the tables were read", account_blocks(self._accounts(), whole=True)),
            ],
        )
        with staged_folder(target) as stage:
            self._write(stage)
            (stage / REPORT).write_text(render_page(page), encoding="utf-8", errors="replace")
        return target

    def _name(self) -> str:
        """What a new folder of these results is named after."""
        return self._source.definition.name if self._source else ""

    def _write_json(self, path: Path) -> None:
        path.write_text(
            json.dumps({"format_version": FORMAT_VERSION} | self.to_dict(), indent=1), encoding="utf-8"
        )

    def _write_model(self, folder: Path) -> None:
        for name, content in self._source.bundle().items() if self._source else ():
            (folder / name).write_bytes(content)

    @abstractmethod
    def _charts(self) -> list[Chart]: ...

    @abstractmethod
    def _page(self) -> Page: ...

    @abstractmethod
    def _write(self, folder: Path) -> None:
        """Write every file but the report."""


def strict_json(value: Any) -> Any:
    """`value` in the types that JSON has. It has no NaN and no infinity, so those become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def error_data(error: float, key: str = "converged") -> dict[str, Any]:
    """An error as it stands in JSON. It is NaN if it was not estimated, and infinite without convergence."""
    return {"error": error, key: None if math.isnan(error) else math.isfinite(error)}
