"""Private. Frames run as real participants, through mitmdump on loopback."""
