"""What the parameters say about integration and price discovery."""
