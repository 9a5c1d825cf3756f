"""Fits as self-contained HTML."""
