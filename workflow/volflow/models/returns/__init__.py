"""Forecasts of returns, from a pool of linear models."""
