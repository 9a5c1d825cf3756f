"""From what the user hands in to validated prices on a regular calendar."""
