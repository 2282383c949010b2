"""From tallies to the means of operators."""
