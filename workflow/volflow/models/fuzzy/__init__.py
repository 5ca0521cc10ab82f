"""Fuzzy GARCH and fuzzy HEAVY-r."""
