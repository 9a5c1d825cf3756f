"""Which model the data prefer."""
