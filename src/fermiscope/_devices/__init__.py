"""Running circuits: the queue, the placement, and one adapter for each provider."""
