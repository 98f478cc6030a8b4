"""What a study's likelihood is, given its random effects. Pure JAX, with no I/O.

A model has three parts, which `integrand.py` joins:

1. `dependence.py` and `copulas/` turn independent standard normals into dependent *normal scores*.
   The normal score of a probability u is Φ⁻¹(u).
2. `margins.py` turns each score into a latent logit, such as that of a study's sensitivity.
3. `cells.py` and `layouts/` give the log-probability of the study's counts, given those logits.

The formulas work on the `Jet`s of `jets.py`, which carry their own derivatives by the parameters.
"""
