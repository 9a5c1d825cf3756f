"""What the threshold and the linear error-correction models share."""
