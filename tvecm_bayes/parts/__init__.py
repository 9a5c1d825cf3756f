"""The parts that models share: shocks, volatility, equilibrium and quotes."""
