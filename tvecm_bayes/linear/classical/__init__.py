"""Maximum likelihood, and the tests that come before the model."""
