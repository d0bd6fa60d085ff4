"""The arguments of `growth`, which are those of `solve`."""

import inspect

import pytest

import xsv


def test_growth_has_the_options_of_solve():
    expected = xsv.solve.__kwdefaults__ | {"safeguard": False}
    del expected["checkpoint"]
    assert xsv.growth.__kwdefaults__ == expected
    assert "options" not in inspect.signature(xsv.growth).parameters


def test_growth_passes_every_option_on(small_eady, monkeypatch):
    solved = small_eady.sv.solve("12h", 1)
    received = {}

    def solve(ds, time, n, **options):
        received.update(options)
        return solved

    monkeypatch.setattr("xsv.methods.vectors.growth.solve", solve)
    options = {name: object() for name in xsv.growth.__kwdefaults__}
    small_eady.sv.growth("12h", **options)
    assert received == options


def test_growth_finds_only_the_leading_value(small_eady):
    with pytest.raises(TypeError, match="'n'"):
        small_eady.sv.growth("12h", n=3)
