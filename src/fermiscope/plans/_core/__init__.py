"""The plan, its shots and its score: what every method ends in."""
