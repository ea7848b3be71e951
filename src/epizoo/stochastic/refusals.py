"""Models that cannot be read as whole animals."""

from __future__ import annotations

import math

from epizoo.errors import InputError
from epizoo.model.definition import Definition
from epizoo.stochastic.planning.planner import Planner

# Shares are often typed to a few digits, and those by age are integrated.
_ABOUT = 1e-3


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
                    "whole animal "
                    "can carry through a simulation\n  help: write its stages as compartments of their "
                    "own, or count "
                    "it in whole units; 'run' takes it as it is"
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
