"""A page as a list of sections, and its rendering as one self-contained HTML file.

A command's report is a function that returns a `Page`; it needs no template of its own.
"""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from epizoo.report.charts import Chart
from epizoo.report.diagram import Diagram
from epizoo.report.maps import Maps
from epizoo.report.tables import Formulas, Summary, Table
from epizoo.version import VERSION


@dataclass(frozen=True)
class Gallery:
    """Charts side by side, or one under another on a narrow screen."""

    charts: Sequence[Chart]

    def __bool__(self) -> bool:
        return bool(self.charts)


Block = str | Table | Gallery | Formulas | Diagram | Maps


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. A string is a paragraph."""

    title: str
    blocks: Sequence[Block]

    def __bool__(self) -> bool:
        return any(self.blocks)


@dataclass(frozen=True)
class Page:
    """`kind` says what was done, such as "Simulation". Empty blocks and sections are left out."""

    kind: str
    title: str
    source: str
    facts: Sequence[tuple[str, str]]
    warnings: Sequence[str]
    sections: Sequence[Section]


def render_page(page: Page) -> str:
    return _templates().get_template("page.html").render(page=page, version=VERSION, **_script("slider.js"))


def render_explorer(server: str) -> str:
    """The page of `explore`, which has nothing of a model until it hears from its `server`."""
    script = _script("explore-charts.js", "explore-sliders.js", "explore.js")
    return _templates().get_template("explore.html").render(server=server, **script)


def _script(*names: str) -> dict[str, str]:
    """By its digest, a page's policy lets this one script run, and no other."""
    script = "".join(files("epizoo.report").joinpath("templates", name).read_text("utf-8") for name in names)
    return {"script": script, "digest": b64encode(sha256(script.encode()).digest()).decode()}


def render_summary(summary: Summary) -> str:
    """A fragment for a notebook, which brings its own styles."""
    return _templates().get_template("summary.html").render(summary=summary)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("epizoo.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"image": _image, "kind": lambda block: type(block).__name__}
    return environment


def _image(chart: Chart, wide: bool = False) -> str:
    """The chart as an image's address. Unlike inline SVG, it shares no ids or styles and can be saved."""
    from epizoo.report.figures import as_svg

    svg = as_svg(chart, wide=wide).encode(errors="replace")
    return f"data:image/svg+xml;base64,{b64encode(svg).decode()}"
