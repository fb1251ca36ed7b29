"""Private. The mitmproxy addon and its layers."""
