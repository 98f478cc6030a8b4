"""The paper's quadrature rule and the adaptive one, over any model. Pure JAX."""
