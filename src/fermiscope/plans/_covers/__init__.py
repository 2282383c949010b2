"""Few designed permutations that show every element of an RDM."""
