"""The `fit` section: what to estimate, and what the data observe."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar, get_args

from epizoo.errors import InputError
from epizoo.language.binding.binder import Binder
from epizoo.language.binding.constants import constant, positive
from epizoo.language.binding.functions import FUNCTIONS
from epizoo.language.binding.names import Scope
from epizoo.language.sections.fit_formulas import read_derived, read_prior
from epizoo.language.sections.keys import spelt_out
from epizoo.language.sections.outputs import IN_OUTPUTS
from epizoo.language.text.diagnostics import Log, ModelError, each_of, mistake
from epizoo.language.text.fields import Fields, choice, mapping, scalar, wrong_form
from epizoo.language.text.nodes import Entries, Items, Node, Scalar
from epizoo.model import expressions as ir
from epizoo.model.definition import Definition
from epizoo.model.entries import Range, check_distinct
from epizoo.model.fit_plan import SPREADS, FitPlan, Noise, Observed

T = TypeVar("T")

FIT_KEYS = ("free", "derived", "observe")
FREE_KEYS = ("bounds", "prior")
OBSERVED_KEYS = ("model", "noise", "of", *SPREADS.values(), "cumulative")


def read_fit(document: Entries, scope: Scope, model: Definition, *, searching: bool = True) -> FitPlan:
    """Unless it is for `searching`, nothing need be free."""
    log = Log()
    if "fit" not in document:
        help = (
            "add, for example, fit: {free: {beta: [0.1, 10]}, observe: {cases: {model: I, noise: poisson}}}"
        )
        raise mistake("E108", document.span, "a model needs a 'fit' section to be fitted", help)
    fields = Fields(document.section("fit"), "the fit", FIT_KEYS, log)

    def each_under(key: str, read: Callable[[Scalar, Node], T], *, needed: bool) -> list[T]:
        if not needed and not (isinstance(given := fields.get(key), Entries) and given.pairs):
            return []
        with log.attempt():
            entries = mapping(fields[key], f"'{key}' in the fit")
            if not entries.pairs:
                raise mistake("E108", entries.span, f"'{key}' in the fit is empty", "give it an entry")
            return each_of(lambda pair: read(*pair), entries)
        return []

    found = each_under("free", partial(_read_free, scope=scope, model=model, log=log), needed=searching)
    free = [each for entries in found for each in entries]
    derived = each_under("derived", partial(read_derived, scope=scope), needed="derived" in fields)
    ranges = [each for each, _ in free]
    observed = each_under("observe", partial(_read_observed, scope=scope, free=ranges, log=log), needed=True)
    log.raise_errors()
    if len(keys := [each.key for each in ranges]) > len(set(keys)):
        raise InputError(f"'{next(key for key in keys if keys.count(key) > 1)}' is free twice, once by '*'")
    check_distinct({each.key: each.entry for each in ranges})
    return FitPlan(
        tuple(ranges),
        tuple(observed),
        {each.key: prior for each, prior in free if prior},
        {name: formula for each in derived for name, formula in each.items()},
    )


def _read_free(
    key: Scalar, node: Node, scope: Scope, model: Definition, log: Log
) -> list[tuple[Range, ir.Expr | None]]:
    """Each value that the key frees, with its prior."""
    what, prior = f"the bounds of '{key.text}'", None
    try:
        entries = spelt_out(key.text, scope, model)
    except ModelError as error:
        first = error.diagnostics[0]
        raise mistake(first.code, key.span, first.message, first.help) from None
    except InputError as error:
        raise mistake("E201", key.span, str(error), "name a parameter, or one entry of a table") from None
    if isinstance(node, Entries):
        fields = Fields(node, f"the free value '{key.text}'", FREE_KEYS, log, key.span)
        node, prior = fields["bounds"], fields.get("prior")
    if not isinstance(node, Items) or len(node.items) != 2:
        raise wrong_form(node, what, "a list of two values", "write [LOW, HIGH]")
    low, high = (constant(scalar(item, what), "this value", scope) for item in node.items)
    if not low < high:
        raise mistake("E402", node.span, f"{what} must go upwards", "write [LOW, HIGH]")
    ranges = [Range(name, entry, low, high) for name, entry in entries.items()]
    return [(each, read_prior(prior, each, scope) if prior else None) for each in ranges]


def _read_observed(key: Scalar, node: Node, scope: Scope, free: list[Range], log: Log) -> Observed:
    fields = Fields(node, f"the observation '{key.text}'", OBSERVED_KEYS, log, key.span)
    noise: Noise = choice(fields["noise"], fields.place("noise"), get_args(Noise))
    if noise != "binomial":
        fields.refuse(["of"], "unless its noise is binomial")
    trials = scalar(fields["of"], "the column of trials").text if noise == "binomial" else None
    expected = Binder(scope, FUNCTIONS).expression(fields["model"], fields.place("model"), IN_OUTPUTS)
    spread = _read_spread(fields, noise, scope, free)
    return Observed(key.text, expected, noise, trials, spread, _is_cumulative(fields, noise, expected))


def _read_spread(fields: Fields, noise: Noise, scope: Scope, free: list[Range]) -> float | str | None:
    own = [*["sd"] * (noise == "lognormal"), *filter(None, [SPREADS.get(noise)])]
    fields.refuse([key for key in SPREADS.values() if key not in own], f"with {noise} noise")
    if not any(key in fields for key in own):
        return None
    key = fields.one_of(*own)
    node, place = scalar(fields[key], fields.place(key)), fields.place(key)
    if parameter := scope.parameters.get(node.text):
        if parameter.by or any(each.entry[0] == node.text for each in free):
            help = f"give a number or a column; or remove '{key}', and the spread is estimated"
            raise mistake("E209", node.span, f"{place} must be known, and a single number", help)
        node = Scalar(repr(float(parameter.values)), node.span)
    elif not node.text[0].isdigit() and node.text[0] not in "+-.(":
        return node.text
    return positive(node, place, scope)


def _is_cumulative(fields: Fields, noise: Noise, expected: ir.Expr) -> bool:
    if "cumulative" not in fields:
        return False
    if choice(fields["cumulative"], fields.place("cumulative"), ("true", "false")) == "false":
        return False
    if noise == "binomial":
        fields.refuse(["cumulative"], "with binomial noise")
    if not any(isinstance(node, ir.Increment) for node in ir.walk([expected])):
        message = f"the differences of {fields.what} are fitted, so its model must count what is new"
        raise mistake("E307", fields["model"].span, message, "write it with new(FLOW)")
    return True
