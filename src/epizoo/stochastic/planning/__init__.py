"""From a model's values to the tables that the kernel reads."""
