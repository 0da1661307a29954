"""Steady states, R0, characteristic roots and thresholds, derived from any model's form."""
