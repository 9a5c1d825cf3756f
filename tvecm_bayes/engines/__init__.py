"""Choosing the way to a posterior, and taking it."""
