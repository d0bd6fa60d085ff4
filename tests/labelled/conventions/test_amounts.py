import pytest
from hypothesis import given
from hypothesis import strategies as st

import xsv
from xsv.labelled.conventions.amounts import angle, coordinate, in_minutes, pressure, quantity
from xsv.labelled.conventions.units import kelvins_at_zero, unit_factor

KNOT = 1852 / 3600


@pytest.mark.parametrize(
    ("units", "factor", "spellings"),
    [
        (
            "m s-1",
            1,
            "m/s|m.s-1|m s^-1|ms-1|m s**-1|M/S|metres per second|m·s⁻¹|m s^{-1}|m*s^(-1)|Meter/Sec",
        ),
        ("m s-1", 0.01, "0.01 m s-1|cm/s|1e-2 m/s|10^-2 m s-1|.01 m/s|m/(100 s)"),
        ("m s-1", KNOT, "kt|Knots|nautical miles per hour|NM/h"),
        ("hPa", 1, "100 Pa|mb|millibars|hectopascal|100 N m-2|100Pa|hPa"),
        ("hPa", 0.01, "Pascals|pa|kg m-1 s-2|kg/m/s2"),
        ("m2 s-2", 1, "J/kg|m**2 s**-2|m²/s²|(m/s)^2|(m/s)2|m2.s-2"),
        ("m", 10, "dam|gpdm|10 gpm|10 geopotential metres"),
        ("K", 1, "degC|K @ 273.15|degrees_Kelvin|℃"),
    ],
)
def test_units_in_any_spelling(units, factor, spellings):
    for spelling in spellings.split("|"):
        assert unit_factor(spelling, units, "it") == pytest.approx(factor), spelling


@pytest.mark.parametrize("stated", ["m", "m s-2", "0 m/s", "fast", "m/s)", "9**9**9 m/s", "-1 m/s"])
def test_other_units_are_refused(stated):
    with pytest.raises(xsv.InputError, match="do not convert"):
        unit_factor(stated, "m s-1", "it")


def test_amounts_and_levels():
    assert kelvins_at_zero("K @ 273.15") == kelvins_at_zero("°C") == 273.15
    assert quantity("3,000 nmi", "km", "range") == pytest.approx(5556)
    # The tables of the ICAO standard atmosphere.
    for level, expected in {
        "FL350": 238.42,
        "45000 ft": 147.48,
        "5 km": 540.2,
        "30kPa": 300,
    }.items():
        assert pressure(level, "it") == pytest.approx(expected, abs=0.02)
    for text in ("3,5 km", "far", "-3 km", "3 000 km", "3 kg"):
        with pytest.raises(xsv.InputError, match="range"):
            quantity(text, "km", "range")


@pytest.mark.parametrize(
    "text",
    ["10°15'W", "W 10 15", "-10:15:00", "10d15m00sW", "10º 15′ 0″ w", "10.25°W", "−10°15.0'"],
)
def test_angles(text):
    assert angle(text, "lon") == -10.25


@pytest.mark.parametrize("text", ["10N", "-10W", "E10W", "10 75", "10-", "10.5 30", "", "ten"])
def test_doubtful_angles_are_refused(text):
    with pytest.raises(ValueError, match=r"hemisphere|is not"):
        angle(text, "lon")


@given(st.floats(-90, 90))
def test_minutes_read_back(value):
    assert angle(in_minutes(value, "lat"), "lat") == pytest.approx(value, abs=1 / 1199)


def test_an_axis_takes_angles_under_any_of_its_usual_names():
    assert coordinate("30S", "lat") == coordinate("30S", "Latitude") == -30
    assert coordinate("10W", "longitude") == -10
