"""A checked model, and what can be asked of it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from epizoo import language
from epizoo.api.call import Call, PathLike
from epizoo.api.progress import progress_bar
from epizoo.api.result import Result
from epizoo.errors import InputError
from epizoo.language import Changes, Source
from epizoo.language.changes import Cells
from epizoo.language.changes import Value as Time
from epizoo.language.copying import protect_model_file
from epizoo.model.entries import parameter_values
from epizoo.model.grid import plan_grid
from epizoo.report.model import model_summary
from epizoo.spelling import renamed
from epizoo.studies.options import Outputs, Schedule


def load(model: PathLike) -> Model:
    """Read and check a model file, or the bundled model of that name.

    Raises `InputError`, with the place of each mistake, if the file or one of its scenarios is at fault.
    """
    source = _read(model)
    Call().warn(source.warnings)
    return Model(source)


def run(
    model: ModelLike,
    *,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    stop: Time | None = None,
    step: Time | None = None,
    cells: Cells | None = None,
    times: Iterable[Time] | None = None,
    every: Time | None = None,
    tol: float | None = None,
    error: bool = True,
    breakdowns: bool = True,
    out: PathLike | None = None,
    progress: bool = False,
) -> Result:
    """Simulate the model. A time may be a number, an expression such as `"8 * month"`, or a date.

    Args:
        set: Other values for parameters, as in `{"beta": 0.4, "sigma[ARQ/ARQ]": 0.5}`.
        scenario: The scenario to apply, before `set`.
        stop: The end of the run.
        step: The time step. The cells of the clocks scale with it.
        cells: The number of cells along x and y, for a model with space.
        times: The output times, as values of `t`.
        every: The interval between output times, in place of `times`.
        tol: Refine until the estimated relative error is below this.
        error: Whether to estimate the numerical error.
        breakdowns: Whether to keep the counts by each axis, and the final state. It is faster without.
        out: A folder in which to save the result. It is checked before the work starts.
        progress: Whether a long run draws a progress bar.
    """
    source, call = begin(model, Changes(set, scenario, stop, step, cells), out)
    outputs = Outputs(Schedule.read(times, every), tol, error, breakdowns)
    with progress_bar(progress) as advance:
        from epizoo.studies.run import solve

        solution = solve(source, outputs, advance)
    return call.finish(Result(source, solution))


class Model:
    """A model as its file describes it; `epizoo.load` makes one. Running it never changes it."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def parameters(self) -> dict[str, float]:
        """Each value under the name by which `set` changes it: `beta`, or `sigma[ARQ/ARQ]` in a table."""
        return parameter_values(self._source.definition)

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self._source.scenarios)

    def run(
        self,
        *,
        set: Mapping[str, Any] | None = None,
        scenario: str | None = None,
        stop: Time | None = None,
        step: Time | None = None,
        cells: Cells | None = None,
        times: Iterable[Time] | None = None,
        every: Time | None = None,
        tol: float | None = None,
        error: bool = True,
        breakdowns: bool = True,
        out: PathLike | None = None,
        progress: bool = False,
    ) -> Result:
        """Simulate the model, as `epizoo.run` does."""
        return run(
            self,
            set=set,
            scenario=scenario,
            stop=stop,
            step=step,
            cells=cells,
            times=times,
            every=every,
            tol=tol,
            error=error,
            breakdowns=breakdowns,
            out=out,
            progress=progress,
        )

    def function(
        self,
        *,
        times: Iterable[Time] | None = None,
        every: Time | None = None,
        set: Mapping[str, Any] | None = None,
        scenario: str | None = None,
        stop: Time | None = None,
        step: Time | None = None,
        cells: Cells | None = None,
    ) -> Callable[..., Any]:
        """A pure JAX function from parameter values to results, for `jax.grad`, `jax.vmap` and samplers.

        `f({"beta": 0.3})` gives `{"totals": {...}, "flows": {...}, "outputs": {...}}`, with one value of
        each series for each output time. Parameters left out keep their values. The options are those
        of `run`.
        """
        source, _ = begin(self, Changes(set, scenario, stop, step, cells))
        source.checked_grid()
        at = Schedule.read(times, every).times_in(source)
        from epizoo import engine

        return engine.as_function(source.definition, at, renamed("set", "changes")(source.entries))

    def __repr__(self) -> str:
        model = self._source.definition
        return f"<epizoo.Model {model.name}: {', '.join(model.compartments)}>"

    def _repr_html_(self) -> str:
        from epizoo.report.page import render_summary

        return render_summary(model_summary(self._source, plan_grid(self._source.definition)))


ModelLike = Model | PathLike


def begin(model: ModelLike, changes: Changes, out: PathLike | None = None) -> tuple[Source, Call]:
    """The start of every public function of a model: the model as changed, and the call to finish."""
    base = source_of(model)
    source, call = changes.applied_to(base), Call(out, base.warnings if isinstance(model, Model) else ())
    call.warn(source.warnings)
    if call.out:
        protect_model_file(source, call.out)
    return source, call


def source_of(model: ModelLike) -> Source:
    if isinstance(model, Model):
        return model._source
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"expected a model from epizoo.load, or its name or path, not a {type(model).__name__}"
        )
    return _read(model)


def _read(model: PathLike) -> Source:
    source = language.load(os.fspath(model))
    source.check_scenarios()
    return source
