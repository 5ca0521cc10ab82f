"""Estimation windows, and driving a model over them."""
