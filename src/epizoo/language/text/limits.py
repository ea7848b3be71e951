"""Limits on a model's text. They are far above real use, and keep a damaged file from hanging a program."""

FILE_BYTES = 2_000_000
YAML_DEPTH = 40
YAML_NODES = 500_000  # with every alias written out
EXTENDS_DEPTH = 40
EXPRESSION_TOKENS = 10_000
EXPRESSION_NESTING = 64
EXPRESSION_DEPTH = 150  # with every `let` written out
LEVELS = 10_000
LEVELS_IN_A_FILE = 1_000_000
TABLE_ENTRIES = 10_000_000
OUTPUT_SERIES = 10_000
