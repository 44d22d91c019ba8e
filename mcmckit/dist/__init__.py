"""Probability distributions, for models and for use on their own."""
