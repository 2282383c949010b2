"""The parts of `minimize`: the search, the reading of one step, and the result."""
