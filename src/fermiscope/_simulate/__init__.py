"""States, and the samplers that measure them."""
