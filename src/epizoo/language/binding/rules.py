"""What an expression may read and vary on, given where it stands."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from epizoo.language.binding.binder import Binder, Context
from epizoo.language.binding.functions import FUNCTIONS, within_reach
from epizoo.language.binding.names import Scope, written
from epizoo.language.binding.values import Bound, Requirement, frequency_requirements
from epizoo.language.text.diagnostics import Span, mistake
from epizoo.language.text.fields import Fields
from epizoo.language.text.nodes import Node
from epizoo.model import expressions as ir

# The axes on which an expression may vary, under the words for each limit: "the axes of 'S'".
Allowed = Mapping[str, Collection[str]]
SINGLE: Allowed = {"": ()}


class Rules:
    """Reads the expressions of a model, and keeps in `requirements` what their values must satisfy."""

    def __init__(self, scope: Scope, requirements: list[Requirement]) -> None:
        self.scope, self.requirements = scope, requirements
        self.binder = Binder(scope, FUNCTIONS)

    def read(
        self,
        fields: Fields,
        key: str,
        allowed: Allowed,
        *,
        state: bool = True,
        time: bool = True,
        partner: str | None = None,
        counts: bool = False,
        must_be: Bound | None = None,
        cures: Mapping[str, str] = {},
    ) -> ir.Expr:
        """The expression at `key`. `state`, `time` and `counts` let it read compartments, `t` and flows.

        `cures` has the help for some of the axes on which it may not vary.
        """
        node, place = fields[key], fields.place(key)
        result = self.bind(node, place, Context(partner, frozenset() if counts else None))
        result = within_reach(result, partner, self.scope) if partner else result
        if result.reads_state and not state:
            raise mistake("E307", node.span, f"{place} cannot read compartments", "write it with parameters")
        if not time and any(coordinate.name == ir.TIME for coordinate in result.coordinates):
            raise mistake(
                "E307",
                node.span,
                f"{place} cannot vary with time",
                "write it without t, seasons or tables by t",
            )
        self.check_axes(result, node.span, place, allowed, cures)
        if must_be:
            self.requirements.append(Requirement(must_be, (result,), node.span, place))
        return result

    def bind(self, node: Node, place: str, context: Context) -> ir.Expr:
        result = self.binder.expression(node, place, context)
        self.requirements += frequency_requirements(result, node.span, place)
        return result

    def check_axes(
        self, result: ir.Expr, span: Span, place: str, allowed: Allowed, cures: Mapping[str, str] = {}
    ) -> None:
        for limit, axes in allowed.items():
            # A clock is named before the groups, since a load brings the groups of its growth with it.
            if extra := sorted(result.axes - set(axes), key=lambda axis: (self.scope.is_group(axis), axis)):
                rule = f"may vary only on {limit}" if limit else "must be a single number"
                message = f"{place} varies on '{written(extra[0])}', but {rule}"
                raise mistake("E302", span, message, cures.get(extra[0]) or self._cure(extra[0], result))

    def _cure(self, axis: str, result: ir.Expr) -> str:
        name = ir.declared(axis)
        if axis == ir.partner(name):
            return f"sum over the partners with mix(KERNEL, X, {name}), or give the flow 'across: {name}'"
        if axis == ir.alleles_of(name):
            return "make genotypes with hardy_weinberg(f), or pick one allele with at(f, allele, NAME)"
        if result.reads_state:
            return f"sum over it with sum(X, {name}) or total(X)"
        return f"remove what varies on '{name}', or check the axes of the compartment"
