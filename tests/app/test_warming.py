"""What is compiled ahead of the first answer."""

import numpy as np

import jaxvine as jv
from jaxvine.app import warming
from jaxvine.runtime import compiler


def test_only_programs_that_the_answer_needs_are_compiled_ahead(tglmm, monkeypatch):
    asked, request = [], compiler.request

    def noting(program, kernel, device, arguments):
        asked.append((program, kernel, [np.shape(one) for one in arguments]))
        return request(program, kernel, device, arguments)

    monkeypatch.setattr(compiler, "request", noting)
    warming.compile_measures()
    ahead = asked.copy()
    asked.clear()
    jv.accuracy(tglmm)
    assert len(ahead) == 2 and [one for one in ahead if one not in asked] == []
