"""The `fit` section: what to estimate, and what the data observe."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar, get_args

from epizoo.errors import InputError
from epizoo.language.binding.binder import Binder
from epizoo.language.binding.constants import constant
from epizoo.language.binding.functions import FUNCTIONS
from epizoo.language.binding.names import Scope
from epizoo.language.sections.keys import find_entries
from epizoo.language.sections.outputs import IN_OUTPUTS
from epizoo.language.text.diagnostics import Log, ModelError, each_of, mistake
from epizoo.language.text.fields import Fields, choice, mapping, scalar, wrong_form
from epizoo.language.text.nodes import Entries, Items, Node, Scalar
from epizoo.model.entries import Range, check_distinct
from epizoo.model.fit_plan import FitPlan, Noise, Observed

T = TypeVar("T")


def read_fit(document: Entries, scope: Scope) -> FitPlan:
    log = Log()
    if "fit" not in document:
        help = (
            "add, for example, fit: {free: {beta: [0.1, 10]}, observe: {cases: {model: I, noise: poisson}}}"
        )
        raise mistake("E108", document.span, "a model needs a 'fit' section to be fitted", help)
    fields = Fields(document.section("fit"), "the fit", ("free", "observe"), log)

    def each_under(key: str, read: Callable[[Scope, Scalar, Node, Log], T]) -> list[T]:
        with log.attempt():
            entries = mapping(fields[key], f"'{key}' in the fit")
            if not entries.pairs:
                raise mistake("E108", entries.span, f"'{key}' in the fit is empty", "give it an entry")
            return each_of(lambda pair: read(scope, *pair, log), entries)
        return []

    free, observed = each_under("free", _read_free), each_under("observe", _read_observed)
    log.raise_errors()
    check_distinct({each.key: each.entry for each in free})
    return FitPlan(tuple(free), tuple(observed))


def _read_free(scope: Scope, key: Scalar, node: Node, log: Log) -> Range:
    what = f"the bounds of '{key.text}'"
    try:
        entry = find_entries(key.text, scope)
    except ModelError as error:
        first = error.diagnostics[0]
        raise mistake(first.code, key.span, first.message, first.help) from None
    except InputError as error:
        raise mistake("E201", key.span, str(error), "name a parameter, or one entry of a table") from None
    if not isinstance(node, Items) or len(node.items) != 2:
        raise wrong_form(node, what, "a list of two values", "write [LOW, HIGH]")
    low, high = (constant(scalar(item, what), "this value", scope) for item in node.items)
    if not low < high:
        raise mistake("E402", node.span, f"{what} must go upwards", "write [LOW, HIGH]")
    return Range(key.text, entry, low, high)


def _read_observed(scope: Scope, key: Scalar, node: Node, log: Log) -> Observed:
    fields = Fields(node, f"the observation '{key.text}'", ("model", "noise", "of"), log, key.span)
    noise: Noise = choice(fields["noise"], fields.place("noise"), get_args(Noise))
    if noise != "binomial":
        fields.refuse(["of"], "unless its noise is binomial")
    trials = scalar(fields["of"], "the column of trials").text if noise == "binomial" else None
    binder = Binder(scope, FUNCTIONS)
    expected = binder.expression(fields["model"], fields.place("model"), IN_OUTPUTS)
    return Observed(key.text, expected, noise, trials)
