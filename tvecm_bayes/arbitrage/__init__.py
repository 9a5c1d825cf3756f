"""Is there a band? A band, linear adjustment and unrelated prices, weighed against each other."""
