"""The parts of a model's laws that depend on time or on a clock alone, and where they are not smooth.

A solver sees a rate only where it samples it. These parts need no state, so they can be looked at beforehand.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, reduce

from epizoo.model import expressions as ex
from epizoo.model.arithmetic import Calculator
from epizoo.model.definition import Definition, is_sudden
from epizoo.model.sparse import OnLinks, OverLinks

T = ex.Coordinate(ex.TIME, ())
_ZERO, _ONE = ex.Number(0.0), ex.Number(1.0)
_KINKED = ("min", "max", "abs")
_CONDITIONS = (ex.Compare, ex.Logic, ex.Season)


@dataclass(frozen=True)
class Forcing:
    """Where some expressions change their course in time. Between such stops they are smooth and monotone.

    A stop is one of the `knots`; or a time at which one of the `signs` changes its truth, one of the
    `seasons` begins or ends, one of the `floors` jumps, or one of the `curves` turns. The `switches` are
    constant between two stops.
    """

    knots: tuple[float, ...]
    signs: tuple[ex.Compare, ...]
    seasons: tuple[ex.Season, ...]
    floors: tuple[ex.Expr, ...]
    curves: tuple[ex.Expr, ...]
    switches: tuple[ex.Expr, ...]

    @property
    def movable(self) -> tuple[ex.Expr, ...]:
        """The switches whose times may depend on parameters."""
        return tuple(node for node in self.switches if _jumps(node) and reads_parameters(node))


def forcing_of(model: Definition, roots: Iterable[ex.Expr]) -> Forcing:
    roots = list(roots)
    timed = [node for node in ex.walk(roots) if _reads_only(node, T)]
    tables = {node: model.parameters[node.name] for node in timed if isinstance(node, ex.ParameterValue)}

    def is_switch(node: ex.Expr) -> bool:
        return _reads_only(node, T) and (_jumps(node) or _is_stepped(model, node))

    switches = _largest(roots, is_switch)
    return Forcing(
        knots=tuple(sorted({knot for table in tables.values() for knot in table.knots[ex.TIME]})),
        signs=tuple(dict.fromkeys(sign for node in timed for sign in _signs(node) if sign.coordinates)),
        seasons=tuple(node for node in timed if isinstance(node, ex.Season)),
        floors=tuple(filter(_is_floor, timed)),
        curves=tuple(node for node in timed if isinstance(node, ex.Call) and _is_curved(node, is_switch)),
        switches=switches,
    )


def thresholds_of(roots: Iterable[ex.Expr]) -> tuple[ex.Compare, ...]:
    """The conditions on the state at which a rate may switch, or peak too narrowly to see."""

    def is_sharp(node: ex.Expr) -> bool:
        return isinstance(node, ex.Compare) or (
            isinstance(node, ex.Call) and node.function in ("abs", "normal_pdf")
        )

    signs = (sign for node in ex.walk(roots) if is_sharp(node) for sign in _signs(node))
    return tuple(dict.fromkeys(sign for sign in signs if sign.reads_state))


def turning_parts(model: Definition, condition: ex.Expr) -> tuple[ex.Expr, ...]:
    """The comparisons, seasons, floors and tables in steps by which `condition` may turn between events."""

    def is_step(node: ex.Expr) -> bool:
        return _jumps(node) or _is_stepped(model, node)

    @cache
    def drifts(node: ex.Expr) -> bool:
        if isinstance(node, ex.Tally):
            return not is_sudden(model.flows[node.name])
        return (
            isinstance(node, ex.Stock) or node == T or (not is_step(node) and any(map(drifts, node.children)))
        )

    steps = (node for node in ex.walk([condition]) if is_step(node) and not isinstance(node, ex.Logic))
    return tuple(
        node for node in steps if all(map(model.is_group, node.axes)) and any(map(drifts, node.children))
    )


def nonlinear_factors(model: Definition, roots: Iterable[ex.Expr], coordinate: str) -> tuple[ex.Expr, ...]:
    """The functions of `coordinate` alone whose mean over a step or cell needs quadrature.

    Lines, tables, hazards of a clock and conditions on a line have their means in closed form, and so have
    sums and multiples of them.
    """

    def needs_quadrature(node: ex.Expr) -> bool:
        alone = not node.reads_state and [each.name for each in node.coordinates] == [coordinate]
        plain = alone and all(model.is_group(axis) for axis in node.axes - {coordinate})
        return plain and not (
            _is_linear_step(node) or _has_closed_mean(node) or _integrates_clock(model, node)
        )

    return _largest(list(roots), needs_quadrature)


def jumps_on(model: Definition, clock: str) -> list[float]:
    """The places inside a clock at which some law jumps, by a table in steps or by a comparison."""
    calculator, places = Calculator(model.axes, model.parameters), set[float]()
    for node in ex.walk(model.laws()):
        match node:
            case ex.ParameterValue(name) if model.parameters[name].interpolate == "step":
                places.update(model.parameters[name].knots.get(clock, ()))
            case ex.Compare(_, ex.Coordinate(name), other) | ex.Compare(_, other, ex.Coordinate(name)):
                if name == clock and (known := calculator.values(other)):
                    places.update(known.array.ravel().tolist())
    return sorted(place for place in places if place > 0)


def with_times_together(root: ex.Expr) -> ex.Expr:
    """`root` with the functions of time in each product gathered into one, to be averaged together."""

    def factors(node: ex.Expr) -> list[ex.Expr]:
        is_product = isinstance(node, ex.Call) and node.function == "*" and not _reads_only(node, T)
        return [each for child in node.children for each in factors(child)] if is_product else [node]

    def product(nodes: Iterable[ex.Expr]) -> ex.Expr:
        return reduce(lambda left, right: ex.Call("*", (left, right)), nodes)

    def gathered(node: ex.Expr) -> ex.Expr:
        parts = factors(node) if T in node.coordinates else []
        timed = [each for each in parts if _reads_only(each, T)]
        return (
            product([*(each for each in parts if each not in timed), product(timed)]) if timed[1:] else node
        )

    return ex.rewritten(root, gathered)


def reads_parameters(node: ex.Expr) -> bool:
    return any(isinstance(each, ex.ParameterValue) for each in ex.walk([node]))


def _is_floor(node: ex.Expr) -> bool:
    return isinstance(node, ex.Call) and node.function == "floor"


def _jumps(node: ex.Expr) -> bool:
    return isinstance(node, _CONDITIONS) or _is_floor(node)


def _is_stepped(model: Definition, node: ex.Expr) -> bool:
    """Whether `node` is a table in steps of time."""
    return (
        isinstance(node, ex.ParameterValue)
        and T in node.along
        and model.parameters[node.name].interpolate == "step"
    )


def _reads_only(node: ex.Expr, coordinate: ex.Coordinate) -> bool:
    return not node.reads_state and node.coordinates == {coordinate}


def _largest(roots: list[ex.Expr], wanted: Callable[[ex.Expr], bool]) -> tuple[ex.Expr, ...]:
    """The `wanted` nodes that can be reached without passing through another."""
    found, seen, pending = [], set(), roots[::-1]
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            if wanted(node):
                found.append(node)
            else:
                pending.extend(node.children[::-1])
    return tuple(found)


def _signs(node: ex.Expr) -> Iterator[ex.Compare]:
    """Conditions that change where `node` jumps, has a kink, or has a peak that may be too narrow to see."""
    match node:
        case ex.Compare(_, left, right) | ex.Call("min" | "max", (left, right)):
            yield ex.Compare("<", left, right)
        case ex.Call("*", (left, right)) if left == right:
            yield ex.Compare("<", left, _ZERO)
        case ex.Call("normal_pdf", (value, mean, _)):
            yield ex.Compare("<", value, mean)
        case ex.Call(function, (value, *others)) if function.endswith(("_pdf", "_hazard")):
            yield ex.Compare("<", _ZERO, value)
            if function.startswith("lognormal"):
                yield ex.Compare("<", value, ex.Call("exp", (others[0],)))
            elif function.startswith("gamma"):
                yield ex.Compare("<", value, ex.Call("/", tuple(others)))
            elif function.startswith("beta"):
                yield ex.Compare("<", value, _ONE)
                yield ex.Compare("<", value, ex.Call("/", (others[0], ex.Call("+", tuple(others)))))
        case ex.Call("abs" | "^" | "sqrt" | "tanh", (value, *_)):
            yield ex.Compare("<", value, _ZERO)


def _is_curved(node: ex.Call, is_switch: Callable[[ex.Expr], bool]) -> bool:
    """Whether `node` may turn between the stops of its parts."""

    def varies(node: ex.Expr) -> bool:
        return (
            bool(node.coordinates) and not is_switch(node) and (node == T or any(map(varies, node.children)))
        )

    def is_straight(node: ex.Expr) -> bool:
        match node:
            case ex.Call("*", parts) if all(map(varies, parts)):
                return False
            case ex.Call("/", (_, divisor)) if varies(divisor):
                return False
            case ex.Call(function) if function not in ("+", "-", "neg", "*", "/", *_KINKED):
                return not varies(node)
        return not varies(node) or all(map(is_straight, node.children))

    # A multiple of a curve turns where the curve does.
    scales_one = node.function in ("+", "-", "neg", "*") and sum(map(varies, node.arguments)) <= 1
    return not (scales_one or is_straight(node))


def _is_linear_step(node: ex.Expr) -> bool:
    """Whether the mean of `node` is the same operation on the means of its parts."""
    varying = [bool(child.coordinates) for child in node.children]
    match node:
        case ex.Call("+" | "-" | "neg") | ex.Sum() | ex.AtLevel() | ex.AtPartner() | ex.Gametes():
            return True
        case OnLinks() | OverLinks():
            return True
        case ex.Call("*") | ex.Offspring():
            return sum(varying) <= 1
        case ex.Call("/"):
            return not varying[1]
        case ex.Where():
            return not (varying[0] and any(varying[1:]))
    return False


def is_line(node: ex.Expr) -> bool:
    is_sum = isinstance(node, ex.Call) and _is_linear_step(node) and all(map(is_line, node.children))
    return is_sum or isinstance(node, ex.Coordinate) or not node.coordinates


def _has_closed_mean(node: ex.Expr) -> bool:
    match node:
        case ex.Compare(_, left, right):
            return is_line(left) and is_line(right)
        case ex.Season(begin, end, moment):
            return is_line(moment) and not (begin.coordinates or end.coordinates)
        case ex.Logic(_, operands):
            return all(isinstance(each, _CONDITIONS) and _has_closed_mean(each) for each in operands)
        case ex.Call(function, (ex.Coordinate(_, on), *others)) if function.endswith("_hazard"):
            return bool(on) and not any(each.coordinates for each in others)
    return isinstance(node, ex.Coordinate | ex.ParameterValue)


def _integrates_clock(model: Definition, node: ex.Expr) -> bool:
    sums = (each for each in ex.walk([node]) if isinstance(each, ex.Sum))
    return any(not model.is_group(axis) for each in sums for axis in each.over)
