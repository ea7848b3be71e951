"""The options of `optimize`, read into a `Goal`.

They are expressions of the language, with two differences. A name is the series that a run reports, so a
compartment is its total. And a name may have brackets, as in results and in `set`.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from epizoo.errors import InputError
from epizoo.language.binding.binder import Binder, Context
from epizoo.language.binding.functions import FUNCTIONS
from epizoo.language.binding.names import written
from epizoo.language.ranges import Limits, read_valid_ranges
from epizoo.language.sections.outputs import IN_OUTPUTS
from epizoo.language.source import Source
from epizoo.language.text.diagnostics import ModelError, Span, mistake, suggest
from epizoo.language.text.nodes import Scalar, option
from epizoo.language.text.syntax import COMPARISONS, NAME, Term, parse
from epizoo.model import expressions as ir
from epizoo.model.arithmetic import OPERATIONS
from epizoo.model.definition import Entry
from epizoo.model.goal import R0, R_INITIAL, Goal, Limit
from epizoo.spelling import as_mapping, renamed, spelt

# The optimiser keeps a full matrix of curvatures, and each of its steps takes the cube of this.
MOST_VARIED = 1000
_BRACKETED = re.compile(rf"{NAME.pattern}\[[^\[\]]*\]")


def read_goal(
    source: Source,
    minimize: str | None,
    maximize: str | None,
    vary: Mapping[str, Limits],
    keep: Iterable[str] | str,
) -> Goal:
    if (minimize is None) == (maximize is None):
        raise InputError(f"give either {spelt('minimize')} or {spelt('maximize')}, with a series or R0")
    with renamed("set", "vary"):
        each_entry = [
            (key, limits)
            for starred, limits in as_mapping("vary", vary).items()
            for key in source.spelt_out(starred)
        ]
        if not 0 < len(each_entry) <= MOST_VARIED:
            example = spelt("vary", {next(iter(source.definition.parameters), "beta"): (0, 1)})
            raise InputError(f"from 1 to {MOST_VARIED:,} values must vary, as in {example}")
        # A later range wins, so that one entry can be excepted from those of `NAME[*]`.
        ranges = read_valid_ranges(source, dict(each_entry))
    if counted := [each.key for each in ranges if each.count]:
        raise InputError(f"{spelt('vary')}: '{counted[0]}' takes a low and a high value, and no more")

    reader = _Reader(source)
    name, text = ("minimize", minimize) if maximize is None else ("maximize", maximize)
    objective = reader.number(reader.parsed(name, text))
    conditions = tuple([keep] if isinstance(keep, str) or not isinstance(keep, Iterable) else keep)
    limits = [limit for index, each in enumerate(conditions) for limit in reader.limits(index, each)]
    return Goal(
        str(text).strip(),
        objective,
        maximize is not None,
        conditions,
        tuple(limits),
        tuple(ranges),
        reader.values,
        reader.results,
        tuple(reader.measures),
    )


class _Reader(Binder):
    """Binds the arithmetic itself, and notes each number that it is done on."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.scope, FUNCTIONS)
        self._source, self._model, self._text = source, source.definition, ""
        self.values: dict[str, Entry] = {}
        self.results: dict[str, ir.Expr] = {}
        self.measures: dict[str, None] = {}

    def parsed(self, name: str, text: object) -> Term:
        """The grammar has no brackets, so it is shown a plain name of the same length in their place."""
        if not isinstance(text, str):
            raise InputError(f"{spelt(name)} needs text, such as 'cases', not {text!r}")
        self._text, self.place = text, spelt(name)
        masked = _BRACKETED.sub(lambda match: "_" * len(match[0]), text)
        return parse(_Masked(masked, option(spelt(name), text).span))

    def limits(self, index: int, text: str) -> list[Limit]:
        term = self.parsed("keep", text)
        if term.kind != "chain" or term.operators[0] not in COMPARISONS or "!=" in term.operators:
            help = f"compare with <=, >= or ==, as in cost <= 1000, and give each its own {spelt('keep')}"
            raise mistake("E109", term.span, "this is not one condition that can be kept", help)
        sides = itertools.pairwise(map(self.number, term.operands))
        return [
            Limit(index, *(pair[::-1] if sign.startswith(">") else pair), equal=sign == "==")
            for sign, pair in zip(term.operators, sides, strict=True)
        ]

    def number(self, term: Term) -> ir.Expr:
        found = self.bind(term, IN_OUTPUTS)
        if not all(isinstance(each, ir.Call | ir.Number | ir.ParameterValue) for each in ir.walk([found])):
            help = f"a condition stands by itself, under {spelt('keep')}"
            raise mistake("E109", term.span, "a number is needed here, and not a condition", help)
        return found

    def bind(self, term: Term, context: Context) -> ir.Expr:
        if term.kind == "name":
            return self._named(term)
        if term.kind == "call" and term.word in ("max", "min") and len(term.operands) == 1:
            help = (
                "to bound a peak, give the model a flow with the amount max(I - 50, 0)^2, and keep it small"
            )
            raise mistake("E204", term.span, "a series is taken at the stop, and has no peak here", help)
        if term.kind == "call" and term.word not in OPERATIONS:
            return self._sum_of_entries(term) or self._as_output(term)
        return super().bind(term, context)

    def _written(self, term: Term) -> str:
        return self._text[term.start : term.end]

    def _named(self, term: Term) -> ir.Expr:
        model, key = self._model, self._written(term)
        name = key.partition("[")[0]
        if name in model.parameters:
            return self._value(term, key)
        if name in model.grouped:
            spellings = {each.replace(" ", ""): each for each in model.grouped[name][1]}
            if key.replace(" ", "") not in spellings:
                help = suggest(key, spellings.values(), "series")
                raise mistake("E210", term.span, f"'{name}' is a series for each level: name one", help)
            key = spellings[key.replace(" ", "")]
        if key in model.outputs:
            return self._result(key, model.outputs[key])
        if key in model.compartments:
            axes = model.compartments[key].axes
            return self._result(key, ir.Sum(ir.Stock(key, axes), axes) if axes else ir.Stock(key, ()))
        if key in (R0, R_INITIAL) and key not in self.scope.kinds:
            if not any(flow.infects for flow in model.flows.values()):
                raise mistake("E201", term.span, f"the model has no {key}", "mark a flow 'infects: true'")
            self.measures[key] = None
            return ir.ParameterValue(key, ())
        return self._as_output(term)

    def _entries(self, term: Term, key: str) -> dict[str, Entry]:
        try:
            return self._source.spelt_out(key)
        except ModelError as error:
            first = error.diagnostics[0]
            raise mistake(first.code, term.span, first.message, first.help) from None

    def _value(self, term: Term, key: str) -> ir.Expr:
        entry, *others = self._entries(term, key).values()
        if others or len(entry[1]) > 1:
            first = next(iter(self._source.spelt_out(f"{entry[0]}[*]")))
            help = f"name one entry, as in {first}, or add them up with sum({entry[0]}[*])"
            raise mistake("E302", term.span, f"'{key}' is more than one value", help)
        self.values[key] = entry
        return ir.ParameterValue(key, ())

    def _sum_of_entries(self, term: Term) -> ir.Expr | None:
        """`sum(NAME[*])`; or `total`, which means the same."""
        if term.word not in ("sum", "total") or [each.kind for each in term.operands] != ["name"]:
            return None
        if "[" not in (key := self._written(term.operands[0])):
            return None
        entries = self._entries(term.operands[0], key)
        leaves: Sequence[ir.Expr] = [self._value(term, each) for each in entries]
        return self._folded(leaves, ["+"] * (len(leaves) - 1))

    def _as_output(self, term: Term) -> ir.Expr:
        text = self._written(term)
        if text != term.text:
            help = "brackets pick an entry of a table or a level of an output; or write at(X, AXIS, LEVEL)"
            raise mistake("E202", term.span, f"{text} cannot be read", help)
        found = Binder(self.scope, FUNCTIONS).expression(Scalar(text, term.span), self.place, IN_OUTPUTS)
        if found.axes:
            message = f"{text} varies on '{written(min(found.axes))}', but must be a single number"
            raise mistake("E302", term.span, message, "sum over it with total(X)")
        return found if isinstance(found, ir.Number) else self._result(text, found)

    def _result(self, name: str, expression: ir.Expr) -> ir.Expr:
        self.results[name] = expression
        return ir.ParameterValue(name, ())


class _Masked(Scalar):
    """Text that stands letter for letter where its span does, though its letters differ."""

    def part(self, start: int, end: int) -> Span:
        return replace(self.span, start=self.span.start + start, end=self.span.start + end)
