"""Checks on values that are known before a run. They are repeated whenever a parameter is set."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from epizoo.aliases import Floats
from epizoo.files.account import listed_rows
from epizoo.language.binding.names import written
from epizoo.language.text.diagnostics import Log, Span, mistake
from epizoo.model import expressions as ir
from epizoo.model.arithmetic import Calculator, Values
from epizoo.model.definition import GroupAxis, Parameter, levels_of

Bound = Literal["finite", "non-negative", "positive", "between 0 and 1", "a diffusion coefficient"]
SUM_TOLERANCE = 1e-6
_ROUNDING = 1e-12

_HOLDS: Mapping[str, Callable[[Floats], NDArray[np.bool_]]] = {
    "finite": np.isfinite,
    "non-negative": lambda values: values >= -_ROUNDING,
    "positive": lambda values: values > 0,
    "between 0 and 1": lambda values: (values >= -_ROUNDING) & (values <= 1 + _ROUNDING),
}


@dataclass(frozen=True)
class Requirement:
    """A bound on one expression, or that frequencies or the fractions of several flows sum to 1."""

    rule: Bound | Literal["frequencies", "fractions"]
    operands: tuple[ir.Expr, ...]
    span: Span
    place: str

    @cached_property
    def parameters(self) -> frozenset[str]:
        return frozenset(node.name for node in ir.walk(self.operands) if isinstance(node, ir.ParameterValue))


def frequency_requirements(root: ir.Expr, span: Span, place: str) -> list[Requirement]:
    sires = [node.sires for node in ir.walk([root]) if isinstance(node, ir.Offspring)]
    return [Requirement("frequencies", (each,), span, f"the allele frequencies in {place}") for each in sires]


def check_values(
    requirements: Iterable[Requirement], calculator: Calculator, spans: Mapping[str, Span], log: Log
) -> None:
    """Logs each requirement that is known to fail. `spans` says where the parameters stand."""
    for each in requirements:
        with log.attempt():
            if each.rule == "frequencies":
                _check_frequencies(each, calculator, spans)
            elif each.rule == "fractions":
                _check_fractions(each, calculator)
            elif each.rule == "a diffusion coefficient":
                for _, values in _alternatives(each.operands[0], calculator):
                    _check_bound(values, "non-negative", each.span, each.place, calculator)
            elif known := calculator.values(each.operands[0]):
                _check_bound(known, each.rule, each.span, each.place, calculator, each.parameters)
            elif listed := _on_listed_pairs(each.operands[0], calculator):
                _check_bound(listed, each.rule, each.span, each.place, calculator)


def _on_listed_pairs(root: ir.Expr, calculator: Calculator) -> Values | None:
    """The values of arithmetic on one sparse table and numbers. Their last axis has the table's name."""
    nodes = [node for node in ir.walk([root]) if isinstance(node, ir.ParameterValue | ir.Sum | ir.AtLevel)]
    varying = [node for node in nodes if node.axes or not isinstance(node, ir.ParameterValue)]
    if len(varying) != 1 or not isinstance(leaf := varying[0], ir.ParameterValue):
        return None
    table = calculator.parameters[leaf.name]
    flat = ir.rewritten(root, lambda node: ir.ParameterValue(leaf.name, ()) if node == leaf else node)
    if table.listed is None or flat.axes:
        return None
    as_list = replace(table, by=(*table.by[:-2], table.name), listed=None)
    return Calculator(calculator.axes, {**calculator.parameters, table.name: as_list}).values(flat)


def _alternatives(root: ir.Expr, calculator: Calculator) -> Iterator[tuple[ir.Expr, Values]]:
    """The values that `root` is known to take: on each branch of a `where`, and at each entry of a table."""
    pending, seen = [root], set[ir.Expr]()
    while pending:
        if (node := pending.pop()) in seen:
            continue
        seen.add(node)
        if values := calculator.values(node):
            yield node, values
        elif isinstance(node, ir.Where):
            condition = calculator.number(node.condition)
            pending += [
                branch for branch, unless in ((node.then, 0), (node.otherwise, 1)) if condition != unless
            ]
        elif isinstance(node, ir.ParameterValue):
            table = calculator.parameters[node.name]
            if table.raster is None:
                yield node, Values(table.by, table.values)
            else:
                yield node, Values((), _value_range(table))


def _check_bound(
    values: Values, bound: str, span: Span, place: str, calculator: Calculator, read: Iterable[str] = ()
) -> None:
    """The rows of the wrong values are named, in the files of those parameters that are `read`."""
    for rule in ("finite", bound):
        if (wrong := ~_HOLDS[rule](values.array)).any():
            value, cell = _first(values, wrong, calculator)
            others = int(wrong.sum()) - 1
            message = f"{place} must be {rule}, but is {value:g}{cell}"
            message += f", and is wrong in {others:,} more place{'s' * (others > 1)}" * bool(others)
            tables = (calculator.parameters[name] for name in sorted(read))
            rows = dict.fromkeys(filter(None, (_rows_in(table, values, wrong) for table in tables)))
            raise mistake(
                "E402",
                span,
                message + f": see {'; '.join(rows)}" * bool(rows),
                "check the values that it reads",
            )


def _rows_in(table: Parameter, values: Values, wrong: NDArray[np.bool_]) -> str | None:
    if table.rows is None or table.account is None or len(table.by) > 1 or table.by[0] not in values.axes:
        return None
    places = np.unique(np.nonzero(wrong)[values.axes.index(table.by[0])])
    numbers = sorted(filter(None, table.rows[places].tolist()))
    return f"{listed_rows(numbers)} of {table.account.file}" if numbers else None


def _check_frequencies(requirement: Requirement, calculator: Calculator, spans: Mapping[str, Span]) -> None:
    (root,) = requirement.operands
    alleles = next(axis for axis in root.axes if axis == ir.alleles_of(ir.declared(axis)))
    for node, values in _alternatives(root, calculator):
        span, place = requirement.span, requirement.place
        if isinstance(node, ir.ParameterValue):
            span, place = spans[node.name], f"the allele frequencies '{node.name}'"
        if alleles in values.axes:
            _check_bound(values, "non-negative", span, f"each of {place}", calculator)
            _check_sum(values.reduced(alleles, np.sum), "E403", span, place, calculator)


def _check_fractions(requirement: Requirement, calculator: Calculator) -> None:
    total = reduce(lambda left, right: ir.Call("+", (left, right)), requirement.operands)
    if values := calculator.values(total):
        _check_sum(values, "E404", requirement.span, requirement.place, calculator)


def _check_sum(sums: Values, code: str, span: Span, place: str, calculator: Calculator) -> None:
    if (wrong := ~(np.abs(sums.array - 1) <= SUM_TOLERANCE)).any():
        value, cell = _first(sums, wrong, calculator)
        raise mistake(
            code,
            span,
            f"{place} sum to {value:.8g}{cell}, not to 1",
            "change them together, so that they sum to 1",
        )


def _first(values: Values, wrong: NDArray[np.bool_], calculator: Calculator) -> tuple[float, str]:
    """The first wrong value, and in words where it is."""
    index = np.unravel_index(np.argmax(wrong), wrong.shape)
    places = dict(zip(values.axes, index, strict=False))
    for table in calculator.parameters.values():
        if table.listed is not None and table.name in places:
            places |= zip(table.by[-2:], table.listed[:, places.pop(table.name)], strict=True)
    cell = [
        f"{written(axis)} {levels_of(calculator.axes, axis)[i]}"
        if isinstance(calculator.axes.get(ir.declared(axis)), GroupAxis)
        else f"position number {i + 1} on '{written(axis)}'"
        for axis, i in places.items()
    ]
    return float(values.array[index]), f" for {', '.join(cell)}" if cell else ""


def _value_range(parameter: Parameter) -> Floats:
    """The least and the greatest value of a table by space."""
    assert parameter.raster is not None
    values = parameter.values if parameter.classes else parameter.raster.values
    extremes = np.array([np.nanmin(values), np.nanmax(values)])
    return extremes if parameter.classes else extremes * parameter.values
