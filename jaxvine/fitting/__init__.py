"""The verbs `fit`, `fit_many` and `mle`, and the `Fit` that they lead to."""
