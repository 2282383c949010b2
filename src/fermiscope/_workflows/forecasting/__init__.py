"""What `measure` will cost on a machine, from formulas and a proxy state, before any shot."""
