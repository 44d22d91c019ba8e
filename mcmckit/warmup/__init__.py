"""Finding the modes of a target, and fitting mixtures and metrics to it."""
