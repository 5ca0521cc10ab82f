"""Variance models that a realised measure drives."""
