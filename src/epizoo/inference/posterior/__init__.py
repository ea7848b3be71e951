"""Posteriors: of expected values by NUTS, and of whole animals by particle MCMC."""
