"""Maximum likelihood for one review: arrays in, arrays out. No cell layout is known here.

Read `search.py` first. It runs a fit from top to bottom, and calls the others in this order:

1. `objective.py`: the log-likelihood with any penalty. It calls the compiled `programs.py`, which
   runs the optimiser of `newton.py` within the bounds of `space.py`. `reflection.py` carries it
   through a bound that is only a convention of signs.
2. `multimodality.py`: whether the first local maximum gives reason to look for others.
3. `multistart.py`: that search, from the starting points of `starts.py`.
4. `ranking.py`: which of the candidates that it found is highest.
5. `convergence.py`: the last steps on an accurate quadrature rule, checked by `covariance.py`.

`optimisers.py` can put BFGS, or an optax optimiser in `optax_loop.py`, in the place of Newton's
method. `fixed_shape.py` is a simpler fit from the same parts, for `vmap` and for accelerators, and
`implicit.py` differentiates it.

A *point* is a vector of parameters on the working scale. Distances are in each parameter's *unit*,
about one logit. A *spread* is a dispersion on the working scale. `levels`, shape (studies, axes),
name a quadrature rule: see `integration/rules.py`. An *expansion* is a value, gradient and Hessian
in one matrix: see `integration/expansions.py`.
"""
