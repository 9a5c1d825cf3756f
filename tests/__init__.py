"""A package, so that no other one called tests can shadow it."""
