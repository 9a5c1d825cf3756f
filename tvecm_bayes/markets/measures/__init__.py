"""Measures across markets, and across fitted pairs."""
