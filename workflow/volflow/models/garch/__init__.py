"""GARCH-type models of daily returns."""
