"""The cost of trade over time: a parity bounds model with regimes that persist."""
