"""Simulated reviews of the ordinary sort: small and unequal groups, and models that do not fit.

These simulators use NumPy alone, and never `jv.simulate`. Each module of designs has a function
`cells(replicates)`, which `make calibration` runs.
"""
