"""The threshold vector error-correction model."""
