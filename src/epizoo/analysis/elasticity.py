"""The elasticity of R0 to each parameter: d log R0 / d log p.

R0 is one over the scale s on the flows that infect at which the growth rate r is zero. By the implicit
function theorem its elasticity is (dr / d log p) / (dr / d log s) there, with the disease-free state
following p.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from epizoo.analysis.findings import Findings
from epizoo.analysis.long_term import LongTermModel
from epizoo.errors import EpizooError
from epizoo.model import expressions as ex
from epizoo.model.definition import ClockAxis, Definition, Entry
from epizoo.threads import on_all_cores

# Steps in log p, which balance truncation against the error of the growth rate: for central differences of a
# rate that is exact to rounding, and for one-sided differences of one from Arnoldi's method.
_CENTRAL_STEP, _ONE_SIDED_STEP = 1e-4, 1e-3
# The least share by which a switch on a clock is moved.
_LEAST_SHIFT = 0.002
# A load grows by about this many factors of e along its clock.
_FOLDS_OF_A_LOAD = 8
# What those differences leave, as a share of the elasticity and a tenth.
_NOISE_IF_CENTRAL, _NOISE = 1e-6, 2e-3


def elasticities(findings: Findings, entries: Mapping[str, Entry]) -> dict[str, float] | None:
    """One for each of `entries`, whose values are scaled together. None unless R0 is positive and finite.

    One is NaN if its change takes an event or a season out of step with the others.
    """
    r0, rare, long_term = findings.r0, findings.rare, findings.long_term
    if not (r0 and rare and math.isfinite(r0)):
        return None
    threshold, switching = -math.log(r0), _switches_on_clocks(findings.model)
    at_threshold = 0.0 if long_term.small else rare.growth_rate(threshold)

    def slope(rate: Callable[[float], float]) -> float:
        if long_term.small:
            return (rate(_CENTRAL_STEP) - rate(-_CENTRAL_STEP)) / (2 * _CENTRAL_STEP)
        # Downwards, since a share at its limit of 1 has no room above it.
        return (at_threshold - rate(-_ONE_SIDED_STEP)) / _ONE_SIDED_STEP

    def by_parameter(name: str, indices: tuple[int, ...]) -> float:
        def rate(log_factor: float) -> float:
            values = np.array(findings.model.parameters[name].values)
            values.flat[list(indices)] *= math.exp(log_factor)
            model = findings.model.with_values({name: values})
            start = replace(findings.starting_points, eigenvector=rare.shape)
            changed = long_term.with_model(model)
            if not long_term.rhythm.keeps_step(findings.model, changed.model):
                return math.nan
            perturbed = Findings(changed, start, same_outcomes=True)
            assert perturbed.rare is not None
            return perturbed.rare.growth_rate(threshold, same_leader=True)

        own = findings.model.parameters[name].values.flat[list(indices)]
        if not np.nan_to_num(own).any():
            return 0.0
        try:
            clock, size = switching.get(name), float(np.nanmax(np.abs(own)))
            if clock and (share := _whole_steps(size, clock, long_term.grid.step)) < 1:
                wide = (rate(math.log1p(share)) - rate(math.log1p(-share))) / (2 * share)
                if math.isfinite(wide):
                    return wide
            return slope(rate)
        except EpizooError:  # The parameter is at its upper limit: a backward difference of second order.
            return (3 * at_threshold - 4 * rate(-_ONE_SIDED_STEP) + rate(-2 * _ONE_SIDED_STEP)) / (
                2 * _ONE_SIDED_STEP
            )

    by_scale = slope(lambda change: rare.growth_rate(threshold + change, same_leader=True))
    rare.growth_rate(threshold)  # Each search starts from this shape.
    jobs = [partial(by_parameter, *entry) for entry in entries.values()]
    slopes = on_all_cores(jobs) if long_term.worth_threads else [job() for job in jobs]
    return {key: each / by_scale + 0.0 for key, each in zip(entries, slopes, strict=True)}


def _switches_on_clocks(model: Definition) -> dict[str, ClockAxis]:
    """The parameters that a clock is compared with, alone or in a sum, and so in its own unit.

    R0 is linear in such a one between two cohorts, whose middles are the same on every grid. Its slope there
    has an error of first order that no other grid shows. A difference over whole steps has none.
    """
    clocks, found = {clock.name: clock for clock in model.clocks}, dict[str, ClockAxis]()
    for node in ex.walk(model.expressions()):
        terms = [*_terms(node.left), *_terms(node.right)] if isinstance(node, ex.Compare) else []
        for name in (ex.declared(each.name) for each in terms if isinstance(each, ex.Coordinate)):
            if name in clocks:
                found |= {each.name: clocks[name] for each in terms if isinstance(each, ex.ParameterValue)}
    return found


def _terms(node: ex.Expr) -> list[ex.Expr]:
    if isinstance(node, ex.Call) and node.function in ("+", "-"):
        return [term for each in node.arguments for term in _terms(each)]
    return [node]


def _whole_steps(value: float, clock: ClockAxis, step: float) -> float:
    """The share of `value` that moves its switch by a whole number of steps; for a load, roughly."""
    time = value if clock.growth is None else clock.max / _FOLDS_OF_A_LOAD
    return math.ceil(_LEAST_SHIFT * time / step) * step / time


def noise_of_elasticities(long_term: LongTermModel, value: float) -> float:
    return (_NOISE_IF_CENTRAL if long_term.small else _NOISE) * (abs(value) + 0.1) if value else 0.0
