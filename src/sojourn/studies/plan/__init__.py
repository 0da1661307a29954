"""Choosing parameters under constraints."""
