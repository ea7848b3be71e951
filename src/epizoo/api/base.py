"""What every kind of result can do: become JSON, be saved, and show itself in a notebook."""

from __future__ import annotations

import datetime
import json
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epizoo.api.prepare import protect_model_file
from epizoo.files.output import staged_folder
from epizoo.language import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epizoo.report.charts import Chart
    from epizoo.report.page import Page
    from epizoo.report.tables import Summary

REPORT = "report.html"
FORMAT_VERSION = 1


class BaseResult(ABC):
    """A subclass says what its data, summary, charts, page and files are; the rest is done here."""

    _source: Source | None

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]:
        """All that deserves a look, about the model and about this result."""

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with `--json`: plain Python, with None for a number that is not finite."""
        return strict_json(self._data())

    def plot(self) -> Figure:
        """The main figures, as one Matplotlib figure."""
        from epizoo.report.figures import as_figure

        return as_figure(self._charts())

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the result's files and `report.html` to `folder`: all of them, or on failure none."""
        from epizoo.report.page import render_page

        target = Path(folder)
        if self._source:
            protect_model_file(self._source, target)
        with staged_folder(target) as stage:
            self._write(stage)
            (stage / REPORT).write_text(render_page(self._page()), encoding="utf-8", errors="replace")
        return target

    def _repr_html_(self) -> str:
        from epizoo.report.page import render_summary

        return render_summary(self._summary())

    def _write_json(self, path: Path) -> None:
        path.write_text(
            json.dumps({"format_version": FORMAT_VERSION} | self.to_dict(), indent=1), encoding="utf-8"
        )

    def _write_model(self, folder: Path) -> None:
        for name, content in self._source.bundle().items() if self._source else ():
            (folder / name).write_bytes(content)

    @abstractmethod
    def _data(self) -> Mapping[str, Any]: ...

    @abstractmethod
    def _summary(self) -> Summary: ...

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
