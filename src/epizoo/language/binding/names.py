"""The one set of names that a model's axes, parameters, lets, compartments, flows and outputs share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from epizoo.files.shelf import Shelf
from epizoo.language.text.diagnostics import Log, Span, already_reported, mistake, suggest
from epizoo.language.text.nodes import Entries, Node, Scalar
from epizoo.language.text.syntax import NAME
from epizoo.model.definition import Axis, ClockAxis, GroupAxis, Parameter, SpaceAxis, Timing, levels_of
from epizoo.model.expressions import TIME, Coordinate, declared, partner

RESERVED = ("t", "pi", "day", "week", "month", "year", "other", "allele", "and", "or", "not")
PLACE = ("x", "y")
_KINDS = {
    "axes": "axis",
    "parameters": "parameter",
    "let": "let",
    "compartments": "compartment",
    "flows": "flow",
    "outputs": "output",
}

T = TypeVar("T")


@dataclass(frozen=True)
class Scope:
    """What the names mean, as far as the passes have come.

    `kinds` holds every name. One that is missing from the mapping for its kind has a mistake of its own.
    Compartments and flows map to their axes, and loads to the groups by which their growth varies.
    """

    time: Timing
    kinds: Mapping[str, str] = field(default_factory=dict)
    formulas: Mapping[str, Node] = field(default_factory=dict)
    axes: Mapping[str, Axis] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    growth_groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    compartments: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    flows: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    shelf: Shelf = field(default_factory=Shelf)

    @property
    def space(self) -> SpaceAxis | None:
        return next((axis for axis in self.axes.values() if isinstance(axis, SpaceAxis)), None)

    @property
    def genotypes(self) -> list[GroupAxis]:
        return [axis for axis in self.axes.values() if isinstance(axis, GroupAxis) and axis.alleles]

    @property
    def has_broken_axis(self) -> bool:
        return any(kind == "axis" and name not in self.axes for name, kind in self.kinds.items())

    def is_group(self, axis: str) -> bool:
        return isinstance(self.axes.get(declared(axis)), GroupAxis)

    def is_clock(self, axis: str) -> bool:
        return isinstance(self.axes.get(declared(axis)), ClockAxis)

    def ordered(self, axes: frozenset[str] | set[str]) -> tuple[str, ...]:
        return tuple(axis for axis in self.axes if axis in axes)

    def indices(self, axis: str) -> Mapping[str, int]:
        """Where each level stands on an axis."""
        levels = levels_of(self.axes, axis)
        return self.shelf.latest(axis, (levels,), lambda: {each: i for i, each in enumerate(levels)})

    def coordinate(self, axis: str) -> Coordinate:
        """`t`, or the position on a clock or on its partner."""
        return Coordinate(axis, () if axis == TIME else (axis, *self.growth_groups.get(axis, ())))

    def find(self, kind: str, among: Mapping[str, T], name: str, span: Span, place: str) -> T:
        """The entry for `name`, which must be of this kind."""
        if self.kinds.get(name) == kind:
            return unless_broken(among, name)
        help = suggest(name, [each for each in self.kinds if self.kinds[each] == kind], kind)
        if name in self.kinds:
            message = f"{place} needs {with_article(kind)}, but '{name}' is {with_article(self.kinds[name])}"
            raise mistake("E208", span, message, help)
        raise mistake("E201", span, f"unknown {kind} '{name}' in {place}", help)

    def axis(self, name: Scalar, place: str) -> Axis:
        return self.find("axis", self.axes, name.text, name.span, place)


def unless_broken(among: Mapping[str, T], name: str) -> T:
    """The entry for a declared name, unless it has a mistake."""
    if name not in among:
        raise already_reported()
    return among[name]


def with_article(kind: str) -> str:
    return f"an {kind}" if kind[0] in "aeiou" else f"a {kind}"


def written(axis: str) -> str:
    """What a model file calls this axis."""
    return axis.rpartition(".")[2]


def level_index(scope: Scope, name: str, level: str, span: Span) -> int:
    """Where `level` stands on an axis. A genotype may be written in either order."""
    axis, levels = scope.axes[declared(name)], scope.indices(name)
    spelt = level
    if isinstance(axis, GroupAxis) and axis.alleles and name in (axis.name, partner(axis.name)):
        spelt = "/".join(sorted(allele.strip() for allele in level.split("/")))
    if spelt not in levels:
        message = f"'{level}' is not a level of '{written(name)}'"
        raise mistake("E210", span, message, suggest(spelt, levels, "level"))
    return levels[spelt]


def declare_names(document: Entries, log: Log) -> dict[str, str]:
    """The kind of every name. Of two entries with one name, the first keeps it."""
    kinds: dict[str, str] = {}
    axis_kinds = (axis.get("kind") for _, axis in document.section("axes") if isinstance(axis, Entries))
    has_space = any(isinstance(kind, Scalar) and kind.text == "space" for kind in axis_kinds)
    for section, kind in _KINDS.items():
        for key, _ in document.section(section):
            name = key.text
            if name in kinds:
                message = f"'{name}' is both {with_article(kinds[name])} and {with_article(kind)}"
                log.add(mistake("E206", key.span, message, "all sections share one set of names: rename one"))
            elif name in RESERVED or (has_space and name in PLACE):
                log.add(mistake("E207", key.span, f"the name '{name}' is reserved", f"rename this {kind}"))
            elif not NAME.fullmatch(name):
                help = "use letters, digits and '_', and begin with a letter"
                log.add(
                    mistake("E207", key.span, f"'{name}' cannot be the name of {with_article(kind)}", help)
                )
            kinds.setdefault(name, kind)
    return kinds
