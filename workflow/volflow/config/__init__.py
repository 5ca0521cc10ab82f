"""Typed models of the config file. Nothing here imports a numeric library."""
