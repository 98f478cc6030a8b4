"""Compiling, caching, devices and workers. Nothing here knows any statistics.

A *program* is a JAX function whose first argument, its *kernel*, is fixed at compile time.
`compiler.py` compiles programs in the background, and `cache.py` keeps them on disk under a name
that includes the `source_digest.py`. `workers.py` runs many fits at once, on the `devices.py` and
within the `memory.py` and `control_groups.py` limits of this process.
"""
