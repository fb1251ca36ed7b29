"""Private. Monitor files and imported traces, read into strands."""
