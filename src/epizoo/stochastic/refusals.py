"""Models that cannot be read as whole animals."""

from __future__ import annotations

import math
from functools import cache

from epizoo.errors import InputError
from epizoo.model import expressions as ex
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import Definition, Event
from epizoo.stochastic.planning.planner import Planner

# Shares are often typed to a few digits, and those by age are integrated.
_ABOUT = 1e-3
_KEEP_WHOLE = ("+", "-", "*", "neg", "abs", "min", "max")


def check_amounts(model: Definition) -> None:
    clocks = {clock.name for clock in model.clocks}
    for names in model.populations:
        amounts = [name for name in names if model.compartments[name].continuous]
        if amounts and (animals := [name for name in names if name not in amounts]):
            raise InputError(
                f"{model.name}: '{amounts[0]}' is continuous, and flows join it to '{animals[0]}', which is "
                "not\n"
                f"  help: give '{animals[0]}' the key 'continuous: true' too. For what animals shed, "
                f"write a flow with an 'amount' and no 'from'"
            )
        for name in amounts:
            if timed := sorted(clocks & set(model.compartments[name].axes)):
                raise InputError(
                    f"{model.name}: '{name}' is continuous and has the clock '{timed[0]}', which only a "
                    "whole animal can carry through a simulation\n  help: write its stages as compartments "
                    "of their own, or count it in whole units; 'run' takes it as it is"
                )


def check_equalities(model: Definition) -> None:
    """Expected values pass through every number, and so meet an equality that whole animals step over."""
    calculator = Calculator(model.axes, model.parameters)

    @cache
    def is_whole(node: ex.Expr) -> bool:
        match node:
            case ex.Stock(name):
                return name in model.whole
            case ex.Tally(name):
                return str(model.flows[name].target or model.flows[name].sources[0]) in model.whole
            case ex.Compare() | ex.Logic() | ex.Season() | ex.Call("floor"):
                return True
            case _ if known := calculator.values(node):
                return not (known.array % 1).any()
            case ex.ParameterValue(name):
                table = model.parameters[name]
                return not (table.values % 1).any() and (not table.knots or table.interpolate == "step")
            case ex.Call(function) if function not in _KEEP_WHOLE:
                return False
        return not isinstance(node, ex.Coordinate) and all(map(is_whole, node.children))

    for flow in model.flows.values():
        nodes = ex.walk([flow.when] if isinstance(flow, Event) and flow.when else [])
        if any(
            ex.is_equality(node) and node.reads_state and not all(map(is_whole, node.children))
            for node in nodes
        ):
            raise InputError(
                f"{model.name}: the condition of '{flow.name}' asks for an equality of what need not be "
                "whole numbers, which a simulation may pass over\n"
                "  help: compare with >= or <="
            )


def check_not_shares(planner: Planner) -> None:
    model, heads = planner.model, planner.initial_heads()
    for names in model.populations:
        if any(model.compartments[name].continuous is not None for name in names):
            continue
        has_births = any(not flow.sources and flow.target in names for flow in model.flows.values())
        area = max(map(planner.area_of, names))
        for unit, words in ((1.0, ""), (area, " per unit of area")):
            counts = [heads.get(name, 0.0) / unit for name in names] if unit else []
            is_whole = all(abs(each - round(each)) < 1e-9 for each in counts if math.isfinite(each))
            if abs(sum(counts) - 1) < _ABOUT and not (has_births and is_whole):
                listed = ", ".join(f"'{name}'" for name in names)
                raise InputError(
                    f"{model.name}: the start of {listed} adds up to 1{words}, which looks like shares and "
                    "not animals\n"
                    "  help: start from numbers of animals; or give each of these compartments "
                    "'continuous: true' if "
                    "it holds a share, or one of them 'continuous: false' if that one animal is meant"
                )
