"""The optimiser, the search and the covariance: arrays in, arrays out."""
