"""What all models share: priors, summaries, diagnostics, storage and compiled helpers."""
