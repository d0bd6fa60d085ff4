"""The kernels' decorators use some of numba's internals, and must also work without them."""

import numba
import numpy as np
import pytest

from xsv.models.harmonics.compiled import decorators
from xsv.models.harmonics.compiled.lanes import constant, load, store
from xsv.models.harmonics.compiled.layout import LANES


class Hiding:
    """Stands for one of numba's objects in a version that has renamed an attribute."""

    def __init__(self, real, hidden):
        vars(self).update(real=real, hidden=hidden)

    def __getattr__(self, name):
        if name == self.hidden:
            raise AttributeError(name)
        if name == "_cache":
            return Hiding(self.real._cache, self.hidden)
        return getattr(self.real, name)

    def __setattr__(self, name, value):
        setattr(self.real, name, value)

    def __call__(self, *arguments):
        return self.real(*arguments)


@pytest.fixture(autouse=True)
def fresh_start(monkeypatch, tmp_path):
    """No test may see the machine code or the table of options that another has left."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    decorators._known_options.cache_clear()
    yield
    decorators._known_options.cache_clear()


def new_kernels():
    """A kernel that doubles an array of lanes, and one that it calls with two constants."""

    @decorators.inlined
    def times(numbers, factor):
        return constant(factor) * load(numbers, 0)

    @numba.njit
    def double(numbers):
        store(numbers, 0, times(numbers, 3) - times(numbers, 1))

    return double, times


def double_in_place(numbers):
    store(numbers, 0, constant(2.0) * load(numbers, 0))


def new_cached_kernel(monkeypatch):
    # The decorator lengthens the function's name, which the end of the test puts back.
    monkeypatch.setattr(double_in_place, "__qualname__", "double_in_place")
    return decorators.compiled(double_in_place)


def assert_doubles(kernel):
    numbers = np.arange(float(LANES))
    kernel(numbers)
    np.testing.assert_array_equal(numbers, 2 * np.arange(LANES))


def hide(monkeypatch, name):
    def njit(*arguments, **options):
        if arguments:
            return Hiding(numba.njit(*arguments, **options), name)
        return lambda function: Hiding(numba.njit(**options)(function), name)

    monkeypatch.setattr(decorators, "njit", njit)


def test_numba_still_has_the_undocumented_options():
    missing = set(decorators._INTERNAL_SHORTCUTS) - decorators._known_options()
    assert not missing, f"numba has dropped {missing}: the kernels work, but lose time"


def test_numba_still_lets_constants_share_a_compilation():
    double, times = new_kernels()
    assert_doubles(double)
    assert len(times.signatures) == 1, "numba has changed get_call_template: compiling is slower"


def test_numba_still_lets_its_cache_be_guarded(monkeypatch, tmp_path):
    assert_doubles(new_cached_kernel(monkeypatch))
    assert list(tmp_path.rglob("*.sum")), "numba has changed its cache: damage goes unnoticed"


def test_an_option_that_numba_has_dropped_is_left_out(monkeypatch):
    table = numba.njit(double_in_place).targetdescr.options
    for base in table.__mro__:
        if "_nrt" in vars(base):
            monkeypatch.delattr(base, "_nrt")
    kernel = new_cached_kernel(monkeypatch)
    assert "_nrt" not in kernel.targetoptions
    assert_doubles(kernel)


def test_only_documented_options_are_used_if_their_table_has_moved(monkeypatch):
    hide(monkeypatch, "targetdescr")
    kernel = new_cached_kernel(monkeypatch)
    assert not set(kernel.targetoptions) & set(decorators._INTERNAL_SHORTCUTS)
    assert_doubles(kernel)


def test_each_constant_is_compiled_apart_if_templates_have_moved(monkeypatch):
    hide(monkeypatch, "get_call_template")
    double, times = new_kernels()
    assert_doubles(double)
    assert len(times.signatures) == 2


@pytest.mark.parametrize("name", ["_cache", "_impl", "cache_path"])
def test_numba_keeps_its_own_cache_if_that_has_changed(name, monkeypatch, tmp_path):
    hide(monkeypatch, name)
    assert_doubles(new_cached_kernel(monkeypatch))
    assert list(tmp_path.rglob("*.nbc"))
    assert not list(tmp_path.rglob("*.sum"))
