"""Forecasting models: one file per family, all behind `protocol.Model`."""
