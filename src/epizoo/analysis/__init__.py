"""R0, growth rates, equilibria and thresholds, for any model, on the engine's own step."""
