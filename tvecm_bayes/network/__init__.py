"""Many markets in one model, joined by routes with trade costs."""
