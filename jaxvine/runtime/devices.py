"""Which devices and how many cores to compute on."""

import math
import os
from typing import Any

import jax

from jaxvine.errors import InputError
from jaxvine.runtime import control_groups


def cores() -> int:
    """How many cores this process may keep busy, within any container's quota."""
    if hasattr(os, "sched_getaffinity"):
        allowed = len(os.sched_getaffinity(0))
    else:
        allowed = os.cpu_count() or 1
    return math.ceil(min(allowed, control_groups.cpu_quota()))


def find_devices(device: Any = None) -> list[Any]:
    """JAX's devices for None, a platform ("cpu", "gpu"), "gpu:1", a device, or a list of these."""
    if device is None:
        device = jax.default_device.value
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


def is_accelerator(device: Any) -> bool:
    """Whether this is a GPU or the like, which wants large batches of fixed shape."""
    return bool(device.platform != "cpu")


def host() -> Any:
    """The device for small calculations that are needed at once: the CPU, if JAX may use it."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]
