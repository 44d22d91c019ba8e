"""A batch of points in, log-densities out."""
