"""A portfolio's page."""
