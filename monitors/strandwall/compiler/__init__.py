"""Private. Strands to frames, logs and rules."""
