"""From shots to numbers: tallies, mitigation and error bars."""
