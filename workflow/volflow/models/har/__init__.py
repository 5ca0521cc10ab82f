"""Heterogeneous autoregressions."""
