"""The merged cells of an ods workbook, which the library that reads its values does not report."""

from __future__ import annotations

import io
import re
import zipfile
from xml.parsers import expat

# The first row, the position and the last row of a block of merged cells.
Merge = tuple[int, int, int]

_TABLE = "urn:oasis:names:tc:opendocument:xmlns:table:1.0 "


def ods_merges(data: bytes) -> dict[str, list[Merge]]:
    """Those that span rows, by the title of their sheet. Other kinds of workbook give none."""
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if not re.search(rb"number-rows-spanned=.(?!1\D)", content):
        return {}
    merges: dict[str, list[Merge]] = {}
    title, row, next_row, position = "", 0, 1, 0

    def opened(tag: str, attributes: dict[str, str]) -> None:
        nonlocal title, row, next_row, position

        def number(name: str) -> int:
            return int(attributes.get(f"{_TABLE}number-{name}", 1))

        if tag == f"{_TABLE}table":
            title, next_row = attributes.get(f"{_TABLE}name", ""), 1
        elif tag == f"{_TABLE}table-row":
            row, next_row, position = next_row, next_row + number("rows-repeated"), 0
        elif tag in (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell"):
            if number("rows-spanned") > 1:
                merges.setdefault(title, []).append((row, position, row + number("rows-spanned") - 1))
            position += number("columns-repeated")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = opened
    parser.Parse(content, True)
    return merges
