"""Programs compile on whichever backend there is."""

from functools import partial

import jax
import pytest

import jaxvine as jv
from jaxvine.runtime import compiler


def test_nothing_needs_the_cpu_backend(monkeypatch, tglmm):
    """With JAX_PLATFORMS=cuda, asking for the CPU by name raises."""

    def without_cpu(real, *arguments, **named):
        if "cpu" in (*arguments, *named.values()):
            raise RuntimeError("Unknown backend cpu")
        return real(*arguments, **named)

    for name in ("devices", "local_devices"):
        monkeypatch.setattr(jax, name, partial(without_cpu, getattr(jax, name)))
    monkeypatch.setattr(compiler, "_programs", {})
    fit = jv.fit(jv.simulate(tglmm, seed=1))
    assert fit.converged and jv.accuracy(fit).notna().all().all() and 0.5 < jv.sroc(fit).auc < 1
    with pytest.raises(jv.InputError, match="no device"):
        jv.fit(fit.studies, device="cpu")
