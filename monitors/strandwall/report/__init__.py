"""One self-contained HTML page about a monitor or a replay."""
