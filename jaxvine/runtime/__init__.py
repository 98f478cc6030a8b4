"""Compiling, caching, devices and workers. Nothing here knows any statistics."""
