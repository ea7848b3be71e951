"""`epizoo.check`, and its result."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epizoo.api.base import Answer
from epizoo.api.model import ModelLike, begin
from epizoo.files.account import Account
from epizoo.files.tables import TableOptions
from epizoo.inference.data.observations import read_data
from epizoo.language import Changes, Source
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.language.display import describe
from epizoo.model.entries import parameter_values
from epizoo.model.grid import Grid, count_cells, count_steps, memory_needed
from epizoo.report.accounts import account_blocks
from epizoo.report.model import check_blocks, model_summary
from epizoo.report.tables import Summary
from epizoo.report.text import render_text

if TYPE_CHECKING:
    import pandas as pd


def check(
    model: ModelLike,
    data: str | Path | pd.DataFrame | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
) -> CheckResult:
    """Validate a model, its `fit` section and its size, and solve nothing. Options are those of `fit`.

    With `data`, it shows how `fit` would take that table.
    Raises `InputError`, with the place of each mistake.
    """
    source, call = begin(model, Changes(set, scenario, stop, step, cells))
    options = TableOptions.read(columns=columns, dates=dates, decimal=decimal, sheet=sheet, encoding=encoding)
    plan = source.fit_plan(searching=False) if source.has_fit or data is not None else None
    account = read_data(data, options, source.definition, plan).account if plan and data is not None else None
    return call.finish(CheckResult(source, source.checked_grid(), account))


class CheckResult(Answer):
    """What `epizoo.check` returns: the model as it was understood, and the size of a run."""

    _source: Source

    def __init__(self, source: Source, grid: Grid, account: Account | None) -> None:
        self._source, self._grid, self._account = source, grid, account

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self._source.warnings, *self._grid.notes, *(self._account.warnings if self._account else ()))

    def to_text(self, *, terminal: bool = False) -> str:
        about_the_model = [] if self._account else check_blocks(self._source, self._grid)
        return render_text(
            [*about_the_model, *account_blocks(self._accounts()), "No mistakes found."], terminal=terminal
        )

    def __repr__(self) -> str:
        return f"<epizoo.CheckResult {self._source.definition.name}: no mistakes found>"

    def _own_accounts(self) -> list[Account]:
        return [self._account] if self._account else []

    def _summary(self) -> Summary:
        return model_summary(self._source, self._grid)

    def _data(self) -> dict[str, Any]:
        model, grid, description = self._source.definition, self._grid, describe(self._source)
        return {
            "name": model.name,
            "title": model.title,
            "axes": {axis.name: axis.kind for axis in description.axes},
            "compartments": {name: compartment.axes for name, compartment in model.compartments.items()},
            "continuous": model.continuous,
            "parameters": parameter_values(model),
            "flows": {
                flow.name: {"from": flow.sources, "to": flow.target, "law": flow.law, "infects": flow.infects}
                for flow in description.flows
            },
            "outputs": {output.name: output.text for output in description.outputs},
            "scenarios": self._source.scenarios,
            "equations": {each.compartment: [each.text, *each.conditions] for each in description.equations},
            "cells": count_cells(model, grid),
            "method": grid.method,
            "steps": count_steps(model, grid),
            "step": grid.step,
            "memory": memory_needed(model, grid),
            "warnings": self.warnings,
        }
