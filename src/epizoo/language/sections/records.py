"""Flows that have an event for each row of a table."""

from __future__ import annotations

from epizoo.language.binding.rules import Rules
from epizoo.language.text.fields import Fields
from epizoo.model.definition import Flow, Records


def read_records(flow: Flow, fields: Fields, rules: Rules) -> Records:
    raise NotImplementedError
