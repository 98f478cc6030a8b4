"""Which devices and how many cores to compute on."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import jax

from jaxvine.errors import InputError


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_devices(device: Any = None) -> list[Any]:
    """JAX's devices for None, a platform ("cpu", "gpu"), "gpu:1", a device, or a list of these."""
    if device is None:
        device = jax.config.values["jax_default_device"]
        if device is None:
            return list(jax.local_devices())
    if isinstance(device, jax.Device):
        return [device]
    if isinstance(device, list | tuple) and device:
        return [found for one in device for found in find_devices(one)]
    platform, _, number = str(device).partition(":")
    try:
        offered = list(jax.local_devices(backend=platform))
        return [offered[int(number)]] if number else offered
    except (RuntimeError, ValueError, IndexError):
        names = ", ".join(f"{one.platform}:{i}" for i, one in enumerate(jax.local_devices()))
        raise InputError(
            f"There is no device {device!r}. JAX offers: {names}. For an NVIDIA GPU, install "
            "jaxvine with its cuda extra."
        ) from None


@cache
def aside() -> ThreadPoolExecutor:
    """Threads for the parts of one fit that can run side by side. Their tasks submit no others."""
    return ThreadPoolExecutor(max(cores(), 8), thread_name_prefix="jaxvine-aside")
