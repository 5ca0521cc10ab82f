"""Forecasts made from other models' forecasts."""
