"""The parts of `measure`: its arms, their shots round by round, and reading them."""
