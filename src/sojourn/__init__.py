"""Epidemic models in which the time spent in a state matters."""
