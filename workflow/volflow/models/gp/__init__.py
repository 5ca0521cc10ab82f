"""Formulas found by genetic programming."""
