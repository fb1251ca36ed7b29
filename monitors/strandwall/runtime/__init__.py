"""Private. Runs, rule matching, stores and events. No socket and no clock: time is an argument."""
