"""Regressions on features that the user lists."""
