"""Portfolios: members' variance forecasts, joined by a model of their correlations."""
