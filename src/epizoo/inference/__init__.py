"""Estimates from data: fitting any model, and identification from a flock's records."""
