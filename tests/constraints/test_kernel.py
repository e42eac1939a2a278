import numba
import numpy as np
import pytest

from constraints.kernel import kernel, length


@pytest.mark.parametrize(("vector", "least", "expected"), [((2, -3, 6), 0.5, 7), ((0, 0, 0), 0.5, 0.5)])
def test_a_length_is_the_norm_but_no_less_than_asked(vector, least, expected):
    assert length(np.array(vector, float), least) == expected


def test_with_nowhere_to_cache_a_kernel_is_still_compiled(monkeypatch):
    njit, asked = numba.njit, []

    def without_a_cache(**options):
        asked.append(options)
        if options.get("cache"):
            raise RuntimeError("cannot cache function: no locator available")
        return njit(**options)

    monkeypatch.setattr(numba, "njit", without_a_cache)
    double = kernel(lambda x: 2 * x)
    monkeypatch.undo()
    assert double(4) == 8
    assert asked[0] == asked[1] | {"cache": True}
