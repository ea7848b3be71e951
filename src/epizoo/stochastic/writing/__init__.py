"""From a model to the source of its two functions: bounds on its rates, and the values of its formulas."""
