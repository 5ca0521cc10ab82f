"""Fuzzy HEAVY-r. Both fuzzy kinds are one model, which reads its driver from the settings."""

from volflow.models.fuzzy.model import fit, forecast

__all__ = ["fit", "forecast"]
