"""The estimators and tests of the two papers."""
