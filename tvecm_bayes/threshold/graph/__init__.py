"""The threshold model in PyMC."""
