"""How refinement's trial rules are shared out among calls."""

import numpy as np
import pytest

from jaxvine.estimation import trial_rules


@pytest.mark.parametrize("parallel_map", [map, lambda work, items: list(map(work, items))])
@pytest.mark.parametrize("seed", range(20))
def test_each_rule_is_evaluated_once_and_returned_in_its_place(parallel_map, seed):
    random, calls, evaluated = np.random.default_rng(seed), [], {}
    count = random.integers(1, 65)

    def integrate(studies, levels):
        assert 0 < len(studies) <= 64
        calls.append(np.c_[studies, levels])
        return calls[-1]

    for _ in range(3):
        rules = random.integers(3, 6, (4, count, 3)) * (random.random((4, count, 1)) < 0.7)
        wanted = np.nonzero(rules[..., 0])
        found = trial_rules.evaluate(rules, integrate, (4,), 64, evaluated, parallel_map)
        assert found[wanted].tolist() == np.c_[wanted[1], rules[wanted]].tolist()
        assert not found[rules[..., 0] == 0].any()
    done = np.concatenate(calls)
    assert len(np.unique(done, axis=0)) == len(done)
