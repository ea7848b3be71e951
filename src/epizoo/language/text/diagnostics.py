"""Positions in a model's text, and the mistakes that are reported at them."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from epizoo.errors import InputError
from epizoo.files.account import first_few

_MOST_SHOWN = 20
_EXCERPT_WIDTH = 160

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True, eq=False)
class Text:
    """A model file, or the value of an option. Paths in it are relative to `folder`."""

    name: str
    content: str = field(repr=False)
    folder: Path = Path()
    is_option: bool = False


@dataclass(frozen=True)
class Span:
    """The characters of a text from `start` up to `end`."""

    text: Text
    start: int
    end: int

    @property
    def line(self) -> int:
        return self.text.content.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.text.content.rfind("\n", 0, self.start)

    def __str__(self) -> str:
        return _place(self.text.name, self.line, self.column, self.text.is_option)


def _place(name: str, line: int, column: int, is_option: bool) -> str:
    """In a file, the form that editors follow. An option is named as it is typed, which may end in `=`."""
    return f"{name}, column {column}" if is_option else f"{name}:{line}:{column}"


@dataclass(frozen=True)
class Diagnostic:
    """One mistake. Lines and columns count from 1, and `width` characters of `source_line` are at fault."""

    code: str
    file: str
    line: int
    column: int
    message: str
    help: str
    source_line: str = ""
    width: int = 1
    is_option: bool = False

    def __str__(self) -> str:
        skipped = max(0, self.column - 1 - _EXCERPT_WIDTH * 3 // 4)
        excerpt = self.source_line[skipped : skipped + _EXCERPT_WIDTH]
        indent = self.column - 1 - skipped
        carets = "^" * max(1, min(self.width, len(excerpt) - indent))
        place = _place(self.file, self.line, self.column, self.is_option)
        return (
            f"{place}: error {self.code}: {self.message}\n"
            f"  {self.line} | {''.join(c if c.isprintable() else ' ' for c in excerpt)}\n"
            f"  {' ' * len(str(self.line))} | {' ' * indent}{carets}\n"
            f"  help: {self.help}"
        )


class ModelError(InputError):
    """The mistakes in a model, in the order of the file. Each has a code, a position and a suggestion."""

    def __init__(self, diagnostics: Iterable[Diagnostic] = ()) -> None:
        distinct: dict[tuple[str, int, int, str], Diagnostic] = {}
        for each in diagnostics:
            distinct.setdefault((each.file, each.line, each.column, each.code), each)
        self.diagnostics = tuple(distinct[place] for place in sorted(distinct))
        super().__init__(self.diagnostics)

    def __str__(self) -> str:
        parts = [str(each) for each in self.diagnostics[:_MOST_SHOWN]]
        if len(self.diagnostics) > _MOST_SHOWN:
            parts.append(f"... and {len(self.diagnostics) - _MOST_SHOWN} more")
        return "\n\n".join(parts)


def mistake(code: str, span: Span, message: str, help: str) -> ModelError:
    """The error to raise for one mistake."""
    content, column = span.text.content, span.column
    end = content.find("\n", span.start)
    line = content[span.start - column + 1 : end if end >= 0 else None]
    text, width = span.text, span.end - span.start
    return ModelError(
        [Diagnostic(code, text.name, span.line, column, message, help, line, width, text.is_option)]
    )


def already_reported() -> ModelError:
    """The error to raise on meeting something whose own mistake is in the log: it adds nothing."""
    return ModelError()


class Log:
    """Collects mistakes and warnings, so that a pass goes on after the first."""

    def __init__(self) -> None:
        self.errors: list[ModelError] = []
        self.warnings: list[str] = []

    def add(self, error: ModelError) -> None:
        self.errors.append(error)

    def warn(self, span: Span, message: str) -> None:
        self.warnings.append(f"{span}: {message}")

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Leaves the block at its first mistake, and records it."""
        try:
            yield
        except ModelError as error:
            self.add(error)

    def error(self) -> ModelError:
        """All the mistakes so far, as one error."""
        return ModelError(each for error in self.errors for each in error.diagnostics)

    def raise_errors(self) -> None:
        if self.errors:
            raise self.error()


def each_of(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """`function` of every item, or one error with the mistakes of them all."""
    log, results = Log(), []
    for item in items:
        try:
            results.append(function(item))
        except ModelError as error:
            log.add(error)
    log.raise_errors()
    return results


def closest(word: str, candidates: Iterable[str]) -> str | None:
    """The candidate of which `word` is most likely a misspelling."""
    by_folded = {candidate.casefold(): candidate for candidate in candidates}
    folded = word[:100].casefold()
    matches = difflib.get_close_matches(folded, by_folded, n=1)
    swapped = [each for each in by_folded if sorted(each) == sorted(folded)]
    return next((by_folded[match] for match in [*swapped, *matches]), None)


def suggest(word: str, candidates: Iterable[str], kind: str) -> str:
    """Help for an unknown `word`: the closest candidate, or else the list of them."""
    candidates = list(candidates)
    if match := closest(word, candidates):
        return f"the closest {kind} is '{match}'"
    return f"choose from {listed(candidates)}" if candidates else f"the model has no {kind}"


def listed(words: Iterable[str], most: int = 14) -> str:
    quoted = [f"'{word}'" for word in words]
    return first_few(quoted, len(quoted), most)
