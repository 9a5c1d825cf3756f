"""Asymmetric pass-through along a supply chain."""
