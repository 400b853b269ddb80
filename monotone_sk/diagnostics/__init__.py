"""From a checked experiment to warnings about it."""
