"""Reading nodes of an expected form, with an error for any other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from epizoo.language.text.diagnostics import (
    Log,
    ModelError,
    Span,
    already_reported,
    closest,
    mistake,
    suggest,
)
from epizoo.language.text.nodes import Entries, Items, Node, Scalar, is_null

Word = TypeVar("Word", bound=str)


def wrong_form(node: Node, what: str, expected: str, help: str) -> ModelError:
    found = {Entries: "a mapping", Items: "a list", Scalar: "a single value"}[type(node)]
    return mistake(
        "E109", node.span, f"{what} must be {expected}, but is {'empty' if is_null(node) else found}", help
    )


def scalar(node: Node, what: str) -> Scalar:
    if not isinstance(node, Scalar) or is_null(node):
        raise wrong_form(node, what, "a single value", "write one number, name or expression")
    return node


def mapping(node: Node, what: str) -> Entries:
    if not isinstance(node, Entries):
        raise wrong_form(
            node, what, "a mapping", "write {key: value, ...}, or indent 'key: value' lines under it"
        )
    return node


def scalars(node: Node, what: str) -> tuple[Scalar, ...]:
    """A list of single values, or one without its brackets."""
    if isinstance(node, Entries) or is_null(node):
        raise wrong_form(node, what, "a list", "write [a, b], or [] for none")
    items = node.items if isinstance(node, Items) else (node,)
    return tuple(item if isinstance(item, Scalar) else scalar(item, f"each of {what}") for item in items)


def distinct(node: Node, what: str) -> tuple[Scalar, ...]:
    """A list in which nothing stands twice."""
    seen: dict[str, Scalar] = {}
    for item in scalars(node, what):
        if item.text in seen:
            raise mistake("E103", item.span, f"'{item.text}' is repeated in {what}", "name it once")
        seen[item.text] = item
    return tuple(seen.values())


def choice(node: Node, what: str, words: Sequence[Word]) -> Word:
    text = scalar(node, what).text
    for word in words:
        if word == text.lower():
            return word
    raise mistake("E109", node.span, f"'{text}' cannot be {what}", suggest(text, words, "choice"))


def free_text(node: Node | None, what: str) -> str:
    return "" if node is None or is_null(node) else scalar(node, what).text.strip()


class Fields:
    """A mapping with fixed keys. A misspelt key is logged, and then read as the key that was meant."""

    def __init__(self, node: Node, what: str, keys: Sequence[str], log: Log, at: Span | None = None) -> None:
        given = mapping(node, what)
        self.what, self.span = what, at or node.span
        self._has_stray = False
        pairs = {}
        for key, value in given:
            meant: str | None = key.text
            if key.text not in keys:
                help = suggest(key.text, keys, "key")
                log.add(mistake("E107", key.span, f"unknown key '{key.text}' in {what}", help))
                meant = closest(key.text, [each for each in keys if each not in given])
                self._has_stray |= meant is None
            if meant:
                pairs[meant] = key, value
        self.entries = Entries(pairs, given.span)

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def get(self, key: str) -> Node | None:
        return self.entries.get(key)

    def __getitem__(self, key: str) -> Node:
        return self.entries[self.one_of(key)]

    def place(self, key: str) -> str:
        return f"the {key} of {self.what}" if key not in _PREPOSITIONS else f"'{key}' in {self.what}"

    def one_of(self, *keys: str) -> str:
        """Which of these keys is given; exactly one must be."""
        given = [key for key in self.entries.pairs if key in keys]
        if not given:
            if self._has_stray:
                raise already_reported()
            wanted = " or ".join(f"'{key}'" for key in keys)
            raise mistake("E108", self.span, f"{self.what} needs {wanted}", f"add {wanted}")
        self.refuse(given[1:], f"with '{given[0]}'")
        return given[0]

    def refuse(self, keys: Sequence[str], reason: str, help: str | None = None) -> None:
        for key in keys:
            if key in self:
                message = f"{self.what} cannot have '{key}' {reason}"
                raise mistake("E113", self.entries.key(key).span, message, help or f"remove '{key}'")

    def only(self, keys: Sequence[str], reason: str) -> None:
        self.refuse([key for key in self.entries.pairs if key not in keys], reason)


_PREPOSITIONS = (
    "from",
    "to",
    "at",
    "at_end_of",
    "across",
    "every",
    "until",
    "within",
    "by",
    "infects",
    "when",
    "after",
    "once",
    "where",
)
