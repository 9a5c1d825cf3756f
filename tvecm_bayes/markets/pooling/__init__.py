"""The hierarchical model that pools the pairs."""
