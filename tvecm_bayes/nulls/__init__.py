"""Prices simulated under a test's null, with the data's own dynamics, volatility and holes."""
