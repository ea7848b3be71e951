"""The best values of some parameters, under conditions: `optimize`."""
