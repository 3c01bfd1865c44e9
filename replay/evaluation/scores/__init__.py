"""From the engine's outcomes to the figures of a result."""
