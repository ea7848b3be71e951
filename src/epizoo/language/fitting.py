"""The `fit` section: what to estimate, and what the data observe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeVar, get_args

from epizoo.errors import InputError
from epizoo.language import expressions as ir
from epizoo.language.binding import Binder, Context, Function
from epizoo.language.diagnostics import Log, ModelError, each_of, mistake
from epizoo.language.fields import Fields, choice, mapping, scalar, wrong_form
from epizoo.language.nodes import Items, Node, Scalar
from epizoo.language.ranges import Range, check_distinct
from epizoo.language.source import Source
from epizoo.language.syntax import Term

T = TypeVar("T")
Noise = Literal["normal", "lognormal", "poisson", "negative_binomial", "binomial"]


@dataclass(frozen=True)
class Observed:
    """A column of the data, and what the model expects there. `trials` is the column of a binomial's size."""

    column: str
    expected: ir.Expr
    noise: Noise
    trials: str | None = None


@dataclass(frozen=True)
class FitPlan:
    free: tuple[Range, ...]
    observed: tuple[Observed, ...]


def read_fit(source: Source) -> FitPlan:
    section, log = source.fit_section, Log()
    if section is None:
        help = (
            "add, for example, fit: {free: {beta: [0.1, 10]}, observe: {cases: {model: I, noise: poisson}}}"
        )
        raise mistake("E108", source.document.span, "a model needs a 'fit' section to be fitted", help)
    fields = Fields(section, "the fit", ("free", "observe"), log)

    def each_under(key: str, read: Callable[[Source, Scalar, Node, Log], T]) -> list[T]:
        with log.attempt():
            entries = mapping(fields[key], f"'{key}' in the fit")
            if not entries.pairs:
                raise mistake("E108", entries.span, f"'{key}' in the fit is empty", "give it an entry")
            return each_of(lambda pair: read(source, *pair, log), entries)
        return []

    free, observed = each_under("free", _read_free), each_under("observe", _read_observed)
    log.raise_errors()
    check_distinct({each.key: each.entry for each in free})
    return FitPlan(tuple(free), tuple(observed))


def _read_free(source: Source, key: Scalar, node: Node, log: Log) -> Range:
    what = f"the bounds of '{key.text}'"
    try:
        entry = source.entries(key.text)
    except ModelError as error:
        first = error.diagnostics[0]
        raise mistake(first.code, key.span, first.message, first.help) from None
    except InputError as error:
        raise mistake("E201", key.span, str(error), "name a parameter, or one entry of a table") from None
    if not isinstance(node, Items) or len(node.items) != 2:
        raise wrong_form(node, what, "a list of two values", "write [LOW, HIGH]")
    low, high = (source.constant(scalar(item, what)) for item in node.items)
    if not low < high:
        raise mistake("E402", node.span, f"{what} must go upwards", "write [LOW, HIGH]")
    return Range(key.text, entry, low, high)


def _read_observed(source: Source, key: Scalar, node: Node, log: Log) -> Observed:
    fields = Fields(node, f"the observation '{key.text}'", ("model", "noise", "of"), log, key.span)
    noise: Noise = choice(fields["noise"], fields.place("noise"), get_args(Noise))
    if noise != "binomial":
        fields.refuse(["of"], "unless its noise is binomial")
    trials = scalar(fields["of"], "the column of trials").text if noise == "binomial" else None
    expected = source.expression(
        fields["model"], fields.place("model"), {"new": Function("new(FLOW)", 1, 1, _new)}
    )
    return Observed(key.text, expected, noise, trials)


def _new(binder: Binder, call: Term, context: Context) -> ir.Expr:
    counted = binder.bind(call.operands[0], context)
    leaves = [node for node in ir.walk([counted]) if isinstance(node, ir.Tally | ir.Stock)]
    if not leaves or not all(isinstance(node, ir.Tally) for node in leaves):
        message = f"new() counts flows, and '{call.operands[0].text}' is not one"
        raise mistake("E208", call.span, message, "name a flow, such as the one into that compartment")
    return ir.rewritten(
        counted, lambda node: ir.Increment(node.name, node.on) if isinstance(node, ir.Tally) else node
    )
