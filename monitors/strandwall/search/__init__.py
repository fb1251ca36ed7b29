"""From goals to attacks: a bounded search, and the loop that adds a rule for each attack that it finds."""
