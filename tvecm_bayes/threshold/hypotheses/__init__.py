"""The classical tests for thresholds and for threshold cointegration."""
