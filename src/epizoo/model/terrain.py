"""The part of a diffusion coefficient that is the land's, and not the animals'.

Between two cells the land's part has its harmonic mean, which is exact at a jump and 0 at a barrier. The rest
has its plain mean: the harmonic one of `k * density` is 0 beside an empty cell, which then never fills.
"""

from __future__ import annotations

from epizoo.model import expressions as ex


def terrain_of(law: ex.Expr) -> ex.Expr:
    """An expression without the state that has the static factors of `law`, and is 0 only where that is."""
    if not law.reads_state:
        return ex.Call("abs", (law,))
    match law:
        case ex.Call("*", (first, second)):
            return ex.Call("*", (terrain_of(first), terrain_of(second)))
        case ex.Call("/", (first, second)) if not second.reads_state:
            return ex.Call("/", (terrain_of(first), terrain_of(second)))
        case ex.Call("/" | "neg" | "abs" | "sqrt", (first, *_)):
            return terrain_of(first)
        case ex.Call("+" | "-" | "min" | "max", (first, second)):
            return ex.Call("+", (terrain_of(first), terrain_of(second)))
        case ex.Where(condition, then, otherwise) if not condition.reads_state:
            return ex.Where(condition, terrain_of(then), terrain_of(otherwise))
        case ex.Where(_, then, otherwise):
            return ex.Call("+", (terrain_of(then), terrain_of(otherwise)))
    return ex.Number(1.0)
