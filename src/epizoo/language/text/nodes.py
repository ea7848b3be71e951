"""A YAML document as a tree that keeps positions. Scalars stay text until a pass knows what they mean."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from epizoo.language.text.diagnostics import Span, Text

_NULLS = ("", "~", "null", "Null", "NULL")
_NEEDS_NO_QUOTES = re.compile(r"-?[\w(.][\w .+\-*/^()<>=]*(?<! )")
_LINE_WIDTH = 110


@dataclass(frozen=True, eq=False)
class Scalar:
    text: str
    span: Span
    quoted: bool = False

    @property
    def path(self) -> Path:
        """The file that this names, relative to the file that holds it."""
        return self.span.text.folder / self.text

    def part(self, start: int, end: int) -> Span:
        """Where `text[start:end]` stands in the file."""
        if start >= len(self.text):
            after = self._offsets[-1] + 1 if self.text else self.span.start
            return Span(self.span.text, after, after)
        return Span(self.span.text, self._offsets[start], self._offsets[max(start, end - 1)] + 1)

    @cached_property
    def _offsets(self) -> list[int]:
        # Matching from the end passes over anchors, quotes, escapes and the indentation of folded lines.
        content, offsets = self.span.text.content, []
        position = self.span.end
        if self.quoted and content[position - 1 : position] in ("'", '"'):
            position -= 1
        for character in reversed(self.text):
            found = -1 if character.isspace() else content.rfind(character, self.span.start, position)
            position = found if found >= 0 else position
            offsets.append(position)
        return offsets[::-1]


@dataclass(frozen=True, eq=False)
class Items:
    """A YAML sequence."""

    items: tuple[Node, ...]
    span: Span


@dataclass(frozen=True, eq=False)
class Entries:
    """A YAML mapping: for the text of each key, that key and its value."""

    pairs: Mapping[str, tuple[Scalar, Node]]
    span: Span

    def __iter__(self) -> Iterator[tuple[Scalar, Node]]:
        return iter(self.pairs.values())

    def __contains__(self, key: str) -> bool:
        return key in self.pairs

    def __getitem__(self, key: str) -> Node:
        return self.pairs[key][1]

    def get(self, key: str) -> Node | None:
        return self.pairs[key][1] if key in self.pairs else None

    def key(self, key: str) -> Scalar:
        return self.pairs[key][0]

    def section(self, key: str) -> Entries:
        """The mapping under `key`; an empty one if there is none."""
        value = self.get(key)
        return value if isinstance(value, Entries) else Entries({}, self.span)

    def with_entry(self, key: str, value: Node) -> Entries:
        name = self.key(key) if key in self else Scalar(key, value.span)
        return Entries({**self.pairs, key: (name, value)}, self.span)

    def at(self, keys: Sequence[str]) -> Node | None:
        """The value under these keys, each inside the one before."""
        return self.section(keys[0]).at(keys[1:]) if keys[1:] else self.get(keys[0])

    def with_value_at(self, keys: Sequence[str], value: Node) -> Entries:
        first, *rest = keys
        return self.with_entry(first, self.section(first).with_value_at(rest, value) if rest else value)

    def without(self, *keys: str) -> Entries:
        return Entries({key: pair for key, pair in self.pairs.items() if key not in keys}, self.span)


Node = Scalar | Items | Entries


def is_null(node: Node) -> bool:
    return isinstance(node, Scalar) and not node.quoted and node.text in _NULLS


def leaves(node: Node) -> Iterator[Scalar]:
    """The single values under `node`, without the keys."""
    if isinstance(node, Scalar):
        yield node
    else:
        for child in node.items if isinstance(node, Items) else (value for _, value in node):
            yield from leaves(child)


def option(name: str, value: str) -> Scalar:
    """A value that comes from the option `name`, and from no file."""
    return Scalar(value, Span(Text(name, value, is_option=True), 0, len(value)))


def to_node(value: object, span: Span) -> Node:
    """Dictionaries, lists, text and numbers as a tree that stands at `span`. Floats keep every digit."""
    if isinstance(value, Node):
        return value
    if isinstance(value, dict):
        return Entries({str(k): (Scalar(str(k), span), to_node(v, span)) for k, v in value.items()}, span)
    if isinstance(value, list | tuple):
        return Items(tuple(to_node(item, span) for item in value), span)
    return Scalar(str(value), span, quoted=value in _NULLS)


def to_yaml(entries: Entries, indent: int = 0) -> str:
    """Text that reads back as the same tree."""
    lines = []
    for key, value in entries:
        head = f"{' ' * indent}{inline(key)}:"
        line = f"{head} {inline(value)}\n"
        if isinstance(value, Entries) and value.pairs and (indent == 0 or len(line) > _LINE_WIDTH):
            line = f"{head}\n{to_yaml(value, indent + 2)}"
        lines.append(line)
    return ("" if indent else "\n").join(lines)


def inline(node: Node) -> str:
    """As YAML, on one line."""
    if isinstance(node, Entries):
        return "{" + ", ".join(f"{inline(key)}: {inline(value)}" for key, value in node) + "}"
    if isinstance(node, Items):
        return "[" + ", ".join(map(inline, node.items)) + "]"
    if is_null(node):
        return node.text or "null"
    if _NEEDS_NO_QUOTES.fullmatch(node.text) and node.text not in _NULLS:
        return node.text
    quoted = json.dumps(node.text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
