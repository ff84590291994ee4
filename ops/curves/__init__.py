"""From observations to curves."""
