"""A loaded model: its checked definition, with the text that it came from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epizoo.aliases import Floats
from epizoo.errors import InputError
from epizoo.files.account import Account
from epizoo.files.shelf import Shelf
from epizoo.language import bundling, changes
from epizoo.language.binding.constants import constant
from epizoo.language.changes import Cells, Value
from epizoo.language.passes import Checked, check_model, check_parameter_values
from epizoo.language.sections.fit import read_fit
from epizoo.language.sections.flows import warnings_about_flows
from epizoo.language.sections.keys import find_entries, spelt_out
from epizoo.language.sections.tables import warnings_about_tables
from epizoo.language.text import documents
from epizoo.language.text.diagnostics import Log, ModelError, Text, each_of, mistake
from epizoo.language.text.nodes import Entries, Scalar, option
from epizoo.model.definition import Definition, GroupAxis, Parameter, Records
from epizoo.model.fit_plan import FitPlan
from epizoo.model.grid import Grid, oversize, plan_grid
from epizoo.spelling import as_mapping, spelt


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    """A checked model. `document` is its merged tree, in which the parameters `_set` have older values."""

    document: Entries
    _checked: Checked
    _merge_warnings: tuple[str, ...]
    _set: frozenset[str] = frozenset()

    @property
    def definition(self) -> Definition:
        return self._checked.definition

    @property
    def warnings(self) -> tuple[str, ...]:
        return (
            *self._merge_warnings,
            *dict.fromkeys(each for account in self.accounts for each in account.warnings),
            *warnings_about_tables(self.definition),
            *warnings_about_flows(self.definition, self.document.section("flows")),
        )

    @property
    def accounts(self) -> list[Account]:
        """How each of the model's tables was taken. A file of levels has one for all that it gives."""
        model = self.definition
        axes = [each.account for each in model.axes.values() if isinstance(each, GroupAxis) and each.account]
        others = []
        for account in filter(None, (each.account for each in model.parameters.values())):
            if alike := [i for i, own in enumerate(axes) if own.is_of_same_table(account)]:
                axes[alike[0]] = axes[alike[0]].joined(account)
            else:
                others.append(account)
        records = (each.rows.account for each in model.flows.values() if isinstance(each, Records))
        return [*axes, *others, *filter(None, records)]

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self.document.section("scenarios").pairs)

    @property
    def has_fit(self) -> bool:
        return "fit" in self.document

    def fit_plan(self, *, searching: bool = True) -> FitPlan:
        """The `fit` section, which is checked only when it is asked for. A search needs something free."""
        return read_fit(self.document, self._checked.scope, self.definition, searching=searching)

    def check_scenarios(self) -> tuple[str, ...]:
        """Raises the mistakes of all the scenarios together, or returns the warnings that they add."""
        found = [each for source in each_of(self._with_scenario, self.scenarios) for each in source.warnings]
        return tuple(each for each in dict.fromkeys(found) if each not in self.warnings)

    def changed(
        self,
        *,
        set: Mapping[str, object] | None = None,
        scenario: str | None = None,
        stop: Value | None = None,
        step: Value | None = None,
        cells: Cells | None = None,
    ) -> Source:
        """This model under a scenario, and then with other settings and parameter values."""
        source = self if scenario is None else self._with_scenario(scenario)
        if any(each is not None for each in (stop, step, cells)):
            source = source._with_numerics(stop, step, cells)
        return source._with_values(set) if set else source

    def accepts(self, keys: Sequence[str], points: Floats) -> bool:
        """Whether every row of `points`, as values of `keys`, surely passes the checks of `changed`.

        It checks them all at once, as if the rows were the levels of one more axis.
        """
        model, stacked = self.definition, dict[str, Parameter]()
        for (name, indices), column in zip(map(self.entries, keys), points.T, strict=True):
            own = model.parameters[name]
            if own.raster or not np.isfinite(column).all():
                return False
            if name not in stacked:
                stacked[name] = replace(own, by=("", *own.by), values=np.stack([own.values] * len(points)))
            stacked[name].values.reshape(len(points), -1)[:, list(indices)] = column[:, None]
        log, changed = Log(), replace(model, parameters={**model.parameters, **stacked})
        try:
            check_parameter_values(
                replace(self._checked, definition=changed), self.document, log, set(stacked)
            )
            log.raise_errors()
        except ModelError:
            return False
        return True

    def entries(self, key: str) -> tuple[str, tuple[int, ...]]:
        """The parameter that a key of `set` means, and flat indices into its values."""
        return find_entries(key, self._checked.scope)

    def spelt_out(self, key: str) -> dict[str, tuple[str, tuple[int, ...]]]:
        """As `entries`, by key. `NAME[*]` stands for each entry of a table by itself."""
        return spelt_out(key, self._checked.scope, self.definition)

    def constant(self, value: Value | Scalar, name: str = "option") -> float:
        """A time or a length given as a number, a date or a constant expression, for the option `name`."""
        node = value if isinstance(value, Scalar) else changes.as_scalar(name, value)
        return constant(node, "this value", self._checked.scope)

    def checked_grid(self) -> Grid:
        """The model's grid, unless it is too large for this machine."""
        grid = plan_grid(self.definition)
        if fault := oversize(self.definition, grid):
            raise self.problem(*fault)
        return grid

    def problem(self, axis: str | None, message: str, help: str) -> ModelError:
        """The error for a grid that is too large, placed at this axis, or else at the step."""
        if axis is not None:
            return mistake("E501", self.document.section("axes").key(axis).span, message, help)
        node = self.document.section("time").get("step") or self.document.key("time")
        return mistake("E501", node.span, message, help)

    def bundle(self) -> dict[str, bytes]:
        """The files from which this very model loads again: `model.yaml`, and any that it names."""
        return bundling.bundle(self._current_document(), self.definition, self._shelf)

    @property
    def _shelf(self) -> Shelf:
        return self._checked.scope.shelf

    def _current_document(self) -> Entries:
        return bundling.with_parameters(self.document, self.definition, self._set, self._shelf)

    def _with_scenario(self, name: str) -> Source:
        log, document = Log(), self._current_document()
        log.warnings += self._merge_warnings
        with log.attempt():
            document = documents.with_scenario(document, option(spelt("scenario"), name), log)
            return _checked(document, self.definition.name, log, self._shelf)
        raise log.error()

    def _with_numerics(self, stop: Value | None, step: Value | None, cells: Cells | None) -> Source:
        document = self._current_document()
        if stop is not None:
            document = changes.with_time(document, "stop", stop)
        if step is not None:
            document = changes.with_step(document, step, self.definition, self._checked.scope)
        if cells is not None:
            document = changes.with_cells(document, cells, self.definition)
        return Source(
            document, check_model(document, self.definition.name, Log(), self._shelf), self._merge_warnings
        )

    def _with_values(self, settings: Mapping[str, object]) -> Source:
        old, log = self._checked, Log()
        changed = changes.with_values(as_mapping("set", settings), old.scope)
        parameters = {**old.definition.parameters, **changed}
        new = replace(
            old,
            definition=replace(old.definition, parameters=parameters),
            scope=replace(old.scope, parameters=parameters),
        )
        check_parameter_values(new, self.document, log, only=set(changed))
        log.raise_errors()
        return Source(self.document, new, self._merge_warnings, self._set.union(changed))


@dataclass(frozen=True)
class Changes:
    """The options that change a model before anything is asked of it."""

    set: Mapping[str, object] | None = None
    scenario: str | None = None
    stop: Value | None = None
    step: Value | None = None
    cells: Cells | None = None

    def applied_to(self, source: Source) -> Source:
        return source.changed(
            set=self.set, scenario=self.scenario, stop=self.stop, step=self.step, cells=self.cells
        )


def load(model: str | Path) -> Source:
    """Reads and checks a bundled model or a file. A file wins over a bundled model of its name."""
    path = documents.find_model(model)
    if path is None:
        raise InputError(
            f"there is no model file or bundled model '{model}'\n  help: {documents.help_to_find(model)}"
        )
    return _load(documents.read_model_file(path), (path.resolve(),))


def load_text(text: str, name: str = "model.yaml", folder: str | Path | None = None) -> Source:
    """Checks the text of a model. Errors call it `name`, and its paths are relative to `folder`."""
    return _load(documents.model_text(text, name, Path(folder or "")), ())


def _load(text: Text, lineage: tuple[Path, ...]) -> Source:
    log = Log()
    with log.attempt():
        return _checked(documents.read_document(text, log, lineage), Path(text.name).stem, log, Shelf())
    raise log.error()


def _checked(document: Entries, name: str, log: Log, shelf: Shelf) -> Source:
    checked = check_model(document, name, log, shelf)
    return Source(document, checked, tuple(log.warnings))
