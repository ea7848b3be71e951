"""`epizoo models`."""

from epizoo.cli import options
from epizoo.cli.terminal import print_json, print_table
from epizoo.language import bundled_models, load
from epizoo.report.tables import Table


def models(as_json: options.Json = False) -> None:
    """List the bundled models."""
    sources = {name: load(path) for name, path in bundled_models().items()}
    if as_json:
        listed = [
            {
                "name": name,
                "title": source.definition.title,
                "source": source.definition.source,
                "axes": list(source.definition.axes),
                "scenarios": list(source.scenarios),
            }
            for name, source in sources.items()
        ]
        print_json({"models": listed})
    else:
        rows = [(name, source.definition.title) for name, source in sources.items()]
        print_table(Table(("Model", "About"), "ct", rows))
