"""The functions of the language: what a call of each one becomes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from epizoo.language.binding import loads
from epizoo.language.binding.binder import Binder, Context, Function
from epizoo.language.binding.names import Scope, level_index, written
from epizoo.language.text.diagnostics import ModelError, already_reported, each_of, listed, mistake
from epizoo.language.text.syntax import Term
from epizoo.model import expressions as ir
from epizoo.model.links import on_pairs


def _pointwise(binder: Binder, call: Term, context: Context) -> ir.Expr:
    return ir.Call(call.word, tuple(binder.bind_all(call.operands, context)))


def _extreme(binder: Binder, call: Term, context: Context) -> ir.Expr:
    def halves(operands: Sequence[ir.Expr]) -> ir.Expr:
        half = len(operands) // 2
        return ir.Call(call.word, (halves(operands[:half]), halves(operands[half:]))) if half else operands[0]

    operands = binder.bind_all(call.operands, context)
    binder.check_alike(call, call.operands, operands)
    return halves(operands)


def _between(binder: Binder, call: Term, context: Context) -> ir.Expr:
    value, low, high = binder.bind_all(call.operands, context)
    return ir.Logic("and", (ir.Compare("<=", low, value), ir.Compare("<", value, high)))


def _season(binder: Binder, call: Term, context: Context) -> ir.Expr:
    begin, end, *moment = binder.bind_all(call.operands, context)
    return ir.Season(begin, end, moment[0] if moment else binder.scope.coordinate(ir.TIME))


def _where(binder: Binder, call: Term, context: Context) -> ir.Expr:
    condition, then, otherwise = binder.bind_all(call.operands, context)
    binder.check_alike(call, call.operands[1:], [then, otherwise])
    return ir.Where(condition, then, otherwise)


def _axis(
    binder: Binder, term: Term, context: Context, operand: ir.Expr | None = None, level: str = ""
) -> str:
    """The axis that an argument names. The operand or the level says which genotype `allele` means."""
    scope = binder.scope
    if term.is_name("other"):
        return binder.partner(term, context)
    if not term.is_name("allele"):
        return scope.find("axis", scope.axes, term.text, term.span, binder.place).name
    names = [ir.alleles_of(axis.name) for axis in scope.genotypes]
    on_operand = [name for name in names if operand and name in operand.axes]
    with_level = [ir.alleles_of(axis.name) for axis in scope.genotypes if level in axis.alleles]
    return _only(binder, term, on_operand or with_level or names, "alleles")


def _only(binder: Binder, term: Term, axes: list[str], what: str) -> str:
    if len(axes) == 1:
        return axes[0]
    if axes:
        message = f"this could mean the {what} of {listed(map(ir.declared, axes))}"
        raise mistake("E308", term.span, message, "sum over all but one of these axes")
    if binder.scope.has_broken_axis:
        raise already_reported()
    help = "declare an axis with 'alleles', and give frequencies as a table 'by: allele'"
    raise mistake("E303", term.span, f"'{term.text}' has no axis of {what}", help)


def _lacks(term: Term, axis: str, operand: ir.Expr) -> ModelError:
    has = (
        f"its axes are {listed(sorted(map(written, operand.axes)))}"
        if operand.axes
        else "it is a single number"
    )
    return mistake("E303", term.span, f"'{term.text}' has no axis '{written(axis)}'", has)


def _counted_axes(binder: Binder, operand: ir.Expr) -> set[str]:
    """The axes of the flows in `operand`, over which their counts are summed already."""
    counted, pending, seen = set[str](), [operand], set[ir.Expr]()
    while pending:
        node = pending.pop()
        if isinstance(node, ir.Tally):
            counted.update(set(binder.scope.flows[node.name]) - node.axes)
        if node.reads_state and node not in seen:
            seen.add(node)
            pending.extend(node.children)
    return counted


def _is_only_a_weight(operand: ir.Expr, axis: str) -> bool:
    """Whether `operand` reads the position on `axis`, and holds no compartment that lies along it."""
    has_stock = any(isinstance(node, ir.Stock) and axis in node.on for node in ir.walk([operand]))
    return not has_stock and any(coordinate.on[:1] == (axis,) for coordinate in operand.coordinates)


def _integral(binder: Binder, term: Term, operand: ir.Expr, axes: frozenset[str]) -> ir.Expr:
    counted = _counted_axes(binder, operand)
    for axis in sorted(axes):
        if axis not in operand.axes and axis not in counted and operand.reads_state:
            raise _lacks(term, axis, operand)
        if axis in counted and _is_only_a_weight(operand, axis):
            message = f"the count of a flow cannot be weighted by '{axis}'"
            raise mistake(
                "E308", term.span, message, f"split the flow in two, each with its own range of '{axis}'"
            )
    return loads.summed(operand, axes - (counted - operand.axes), binder.scope)


def _sum(binder: Binder, call: Term, context: Context) -> ir.Expr:
    term, *names = call.operands
    operand = binder.bind(term, context.counting_by(name.text for name in names))
    axes = each_of(lambda name: _axis(binder, name, context, operand), names)
    if len(set(axes)) < len(axes):
        raise mistake("E103", call.span, "an axis is repeated in this sum", "name it once")
    return _integral(binder, term, operand, frozenset(axes))


def _total(binder: Binder, call: Term, context: Context) -> ir.Expr:
    (term,) = call.operands
    if context.counts is not None:
        context = replace(context, counts=frozenset())
    operand = binder.bind(term, context)
    if _counted_axes(binder, operand) & operand.axes:
        operand = binder.bind(term, context.counting_by(operand.axes))
    return _integral(binder, term, operand, operand.axes)


def _mix(binder: Binder, call: Term, context: Context) -> ir.Expr:
    kernel_term, term, name = call.operands
    scope = binder.scope
    axis = scope.find("axis", scope.axes, name.text, name.span, binder.place).name
    if not (scope.is_group(axis) or scope.is_clock(axis)):
        raise mistake(
            "E308", name.span, "'mix' is over groups or a clock", "spread in space comes from 'diffusion'"
        )
    if scope.growth_groups.get(axis):
        message = f"'mix' cannot be over '{axis}', whose growth varies by group"
        raise mistake("E306", name.span, message, f"weight by the load instead: sum(WEIGHT * X, {axis})")
    contexts = replace(context, partner=axis), replace(context, partner=None).counting_by([axis])
    kernel, operand = each_of(
        lambda pair: binder.bind(*pair), zip((kernel_term, term), contexts, strict=True)
    )
    at_partner = _at_partner(term, operand, axis)
    if kernel == ir.SameLevel(axis) and axis in operand.axes:
        return operand
    return ir.Sum(ir.Call("*", (within_reach(kernel, axis, scope), at_partner)), (ir.partner(axis),))


def within_reach(law: ir.Expr, axis: str, scope: Scope) -> ir.Expr:
    """A kernel, or the law of a move across `axis`. If it reads the distance, it is 0 beyond the reach."""
    has_reach = getattr(scope.axes[axis], "reach", None) is not None
    if has_reach and ir.Distance(axis) in on_pairs(law, axis):
        return ir.Where(ir.InReach(axis), law, ir.Number(0.0))
    return law


def _distance(binder: Binder, call: Term, context: Context) -> ir.Expr:
    (name,) = call.operands
    axis = binder.scope.find("axis", binder.scope.axes, name.text, name.span, binder.place)
    if getattr(axis, "positions", None) is None:
        help = "read its levels from a file, and name two columns of that as 'position: [x, y]'"
        raise mistake("E308", name.span, f"the axis '{axis.name}' has no positions", help)
    binder.check_partner(axis.name, call, context)
    return ir.Distance(axis.name)


def _new(binder: Binder, call: Term, context: Context) -> ir.Expr:
    if not context.reported:
        message = f"new() counts between two output times, so it cannot stand in {binder.place}"
        raise mistake("E208", call.span, message, "a flow's name alone is its count since the start")
    counted = binder.bind(call.operands[0], context)
    leaves = [node for node in ir.walk([counted]) if isinstance(node, ir.Tally | ir.Stock)]
    if not leaves or not all(type(node) is ir.Tally for node in leaves):
        message = f"new() counts flows, and '{call.operands[0].text}' is not one"
        raise mistake("E208", call.span, message, "name a flow, such as the one into that compartment")
    return ir.rewritten(
        counted, lambda node: ir.Increment(node.name, node.on) if isinstance(node, ir.Tally) else node
    )


def _at_partner(term: Term, operand: ir.Expr, axis: str) -> ir.Expr:
    if ir.partner(axis) in operand.axes:
        message = f"'{term.text}' already varies with 'other'"
        raise mistake("E212", term.span, message, "the kernel comes first: mix(KERNEL, X, AXIS)")
    if axis not in operand.axes and operand.reads_state:
        raise _lacks(term, axis, operand)
    return ir.AtPartner(operand, axis) if axis in operand.axes else operand


def _level(
    binder: Binder, name: Term, level: Term, context: Context, operand: ir.Expr | None
) -> tuple[str, int]:
    text = level.word if level.kind == "string" else level.text
    axis = _axis(binder, name, context, operand, text)
    if not binder.scope.is_group(axis):
        help = "pick a range of a clock or of space with between(v, a, b)"
        raise mistake("E308", name.span, f"'{name.text}' has no levels", help)
    return axis, level_index(binder.scope, axis, text, level.span)


def _is(binder: Binder, call: Term, context: Context) -> ir.Expr:
    name, level = call.operands
    if level.is_name("other") and context.partner and binder.scope.is_group(name.text):
        binder.check_partner(name.text, level, context)
        return ir.SameLevel(name.text)
    return ir.IsLevel(*_level(binder, name, level, context, None))


def _at(binder: Binder, call: Term, context: Context) -> ir.Expr:
    term, name, level = call.operands
    operand = binder.bind(term, context.counting_by([name.text]))
    # A level may itself be called `other`; where there is no partner, that is what the word means.
    if level.is_name("other") and (context.partner or not binder.scope.is_group(name.text)):
        axis = _axis(binder, name, context, operand)
        binder.check_partner(axis, level, context)
        return _at_partner(term, operand, axis)
    axis, index = _level(binder, name, level, context, operand)
    if axis not in operand.axes and operand.reads_state:
        raise _lacks(term, axis, operand)
    return ir.AtLevel(operand, axis, index) if axis in operand.axes else operand


def _genotype_of_frequencies(binder: Binder, term: Term, frequencies: ir.Expr) -> str:
    axes = [axis.name for axis in binder.scope.genotypes if ir.alleles_of(axis.name) in frequencies.axes]
    return _only(binder, term, axes, "alleles")


def _hardy_weinberg(binder: Binder, call: Term, context: Context) -> ir.Expr:
    frequencies = binder.bind(call.operands[0], context)
    return ir.Offspring(
        frequencies, frequencies, _genotype_of_frequencies(binder, call.operands[0], frequencies)
    )


def _offspring(binder: Binder, call: Term, context: Context) -> ir.Expr:
    genotypes = [axis.name for axis in binder.scope.genotypes]
    dams, sires = binder.bind_all(call.operands, context.counting_by(genotypes))
    axis = _genotype_of_frequencies(binder, call.operands[1], sires)
    if axis not in dams.axes:
        raise _lacks(call.operands[0], axis, dams)
    return ir.Offspring(ir.Gametes(dams, axis), sires, axis)


def _allele_frequencies(binder: Binder, call: Term, context: Context) -> ir.Expr:
    scope = binder.scope
    genotypes = [axis.name for axis in scope.genotypes]
    animals = binder.bind(call.operands[0], context.counting_by(genotypes))
    axis = _only(binder, call.operands[0], [name for name in genotypes if name in animals.axes], "genotypes")
    gametes = ir.Gametes(loads.summed(animals, frozenset(filter(scope.is_clock, animals.axes)), scope), axis)
    return ir.Call("/", (gametes, ir.Sum(gametes, (ir.alleles_of(axis),))))


_POINTWISE = {
    **dict.fromkeys(("abs", "exp", "log", "sqrt", "sin", "cos", "tanh", "floor"), ("v",)),
    "beta_pdf": ("v", "p", "q"),
    "gamma_pdf": ("v", "shape", "rate"),
    "lognormal_pdf": ("v", "mu", "sigma"),
    "normal_pdf": ("v", "mean", "sd"),
    "weibull_hazard": ("a", "shape", "rate"),
    "gamma_hazard": ("a", "shape", "rate"),
    "lognormal_hazard": ("a", "mu", "sigma"),
}

FUNCTIONS: Mapping[str, Function] = {
    "sum": Function("sum(X, AXIS, ...), or total(X) for all axes", 2, math.inf, _sum),
    "total": Function("total(X)", 1, 1, _total),
    "mix": Function("mix(KERNEL, X, AXIS)", 3, 3, _mix),
    "between": Function("between(v, a, b)", 3, 3, _between),
    "season": Function("season(a, b) or season(a, b, u)", 2, 3, _season),
    "where": Function("where(condition, a, b)", 3, 3, _where),
    "min": Function("min(a, b, ...)", 2, math.inf, _extreme),
    "max": Function("max(a, b, ...)", 2, math.inf, _extreme),
    "distance": Function("distance(AXIS)", 1, 1, _distance),
    "new": Function("new(FLOW)", 1, 1, _new),
    "is": Function("is(AXIS, LEVEL)", 2, 2, _is),
    "at": Function("at(X, AXIS, LEVEL)", 3, 3, _at),
    "hardy_weinberg": Function("hardy_weinberg(frequencies)", 1, 1, _hardy_weinberg),
    "offspring": Function("offspring(dams, frequencies)", 2, 2, _offspring),
    "allele_frequencies": Function("allele_frequencies(X)", 1, 1, _allele_frequencies),
    **{
        name: Function(f"{name}({', '.join(arguments)})", len(arguments), len(arguments), _pointwise)
        for name, arguments in _POINTWISE.items()
    },
}
