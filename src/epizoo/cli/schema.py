"""`epizoo schema`."""

import json

import epizoo
from epizoo.cli import options
from epizoo.cli.terminal import say


def schema(as_json: options.Json = False) -> None:
    """Print a JSON Schema of the model language, for editors."""
    say(json.dumps(epizoo.schema(), indent=None if as_json else 1))
