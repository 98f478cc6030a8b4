"""Integrate the random effects out of each study's likelihood, for any model. Pure JAX.

The integral runs over independent standard normals, one *axis* for each random effect, which
`model/integrand.py` turns into latent logits. `totals.py` is the entry point. It takes the studies
in blocks, and uses one of two quadrature rules:

- `adaptive.py` centres and scales the nodes on each study's posterior. `modes.py` finds where,
  `outer_nodes.py` enumerates the nodes, and `nested.py` adds any effects within studies.
- `legendre.py` is the paper's rule, whose nodes are the same for every study.

`rules.py` has the one-dimensional rules, by *level*, and `refinement.py` raises each study's levels
until its integral is accurate. Results are `expansions.py`: a value with its derivatives.
`likelihood.py` wraps all this as a function that users can differentiate.

Log-likelihoods here omit the binomial or multinomial coefficients, unless they say otherwise.
"""
