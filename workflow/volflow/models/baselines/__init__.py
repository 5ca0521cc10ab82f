"""Forecasts that estimate nothing, or next to nothing."""
