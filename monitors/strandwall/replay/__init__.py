"""Recorded traffic, judged by the runtime or sent again."""
