"""Values with their errors, and the independent groups of shots that the errors come from."""
