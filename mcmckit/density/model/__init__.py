"""Models: priors and likelihoods written as an ordinary function."""
