"""Volatility research, from prices to forecast comparisons."""
