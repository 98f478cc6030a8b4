"""Programs compile on whichever backend there is, and however many a process asks for."""

import sys
from functools import partial

import jax
import numpy as np
import pytest

import jaxvine as jv
from jaxvine.runtime import compiler, memory


def scaled(factor, x):
    return factor * np.pi * x


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits memory mappings")
def test_programs_used_longest_ago_give_their_memory_mappings_back(monkeypatch, tmp_path):
    monkeypatch.setattr(compiler, "_programs", {})
    for factor in (1, 2, 3, 4, 1):
        compiler.call(scaled, factor, 1.0)
    assert len(compiler._programs) == 4 and 0 < memory.share_of_mappings() < 1

    (limit := tmp_path / "max_map_count").write_text("100")
    monkeypatch.setattr(memory, "_MOST_MAPPINGS", limit)
    compiler.call(scaled, 5, 1.0)
    assert [key[1] for key in compiler._programs] == [4, 1, 5]
    assert compiler.call(scaled, 2, 1.0) == pytest.approx(2 * np.pi)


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
