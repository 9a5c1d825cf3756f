"""The ways to the linear model's posterior."""
