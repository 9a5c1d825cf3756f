"""The compiled way to the posterior of a gap model."""
