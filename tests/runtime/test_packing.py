import numpy as np

from kfjax.runtime.programs import run_program


def test_flags_seeds_and_infinities_pass_through_a_program_unchanged():
    given = {
        "seeds": np.array([0, 2**32 - 1], np.uint32),
        "indices": np.array([[-1, 2**52 + 1]]),
        "flags": np.array([True, False]),
        "single": np.float32(0.1),
        "double": np.array([1 / 3, -np.inf, np.nan, 1e-300]),
        "none": np.zeros((0, 3)),
    }

    def program(over, _, tree):
        return tree, ~tree["flags"], tree["seeds"] // 2

    found, negated, halves = run_program(program, None, given)
    for name, array in given.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
    assert (negated.tolist(), halves.tolist()) == ([False, True], [0, 2**31 - 1])
