"""Estimators that visit every pair of thresholds."""
