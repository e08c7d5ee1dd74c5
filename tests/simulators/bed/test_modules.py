import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pvlib import pvsystem

from simulators.bed import COCOA, COCOA_MODULES, Bed, ModuleRatings, Mount
from simulators.bed.diode import fit_diode
from tests.simulators.bed.matrices import errors, read_matrix, rms
from tests.simulators.bed.readings import midnight

SHEETS = {sheet.name: sheet for sheet in COCOA_MODULES}
# RMS error of Pmp, percent, over the matrix or for CIGS its part from 400 W/m2 up.
MATRIX_LIMITS = {
    "xSi12922": 0.7,
    "mSi460A8": 1.4,
    "mSi0166": 0.8,
    "mSi0188": 0.8,
    "CdTe75638": 1.9,
    "CIGS39017": 1.6,
    "CIGS8-001": 1.2,
    "HIT05667": 0.9,
    "aSiTandem72-46": 1.7,
    "aSiTriple28324": 2.3,
}


def by_pvlib(circuit):
    light, dark, a, shunt, series = circuit
    return pvsystem.singlediode(light, dark, series, 1 / shunt, a)


def at(sheet, irradiance, temp_cell):
    return by_pvlib(fit_diode(sheet).circuit(np.array([irradiance]), np.array([temp_cell]))).iloc[0]


@pytest.mark.parametrize("name", SHEETS)
def test_pvlib_finds_the_datasheet_in_the_fitted_circuit(name):
    sheet = SHEETS[name]
    stc, hot = at(sheet, 1000.0, 25.0), at(sheet, 1000.0, 55.0)
    assert list(stc[["i_sc", "v_oc", "i_mp", "v_mp"]]) == pytest.approx(sheet.key_points(), 1e-5)
    slopes = 100 * (hot / stc - 1)[["i_sc", "v_oc", "p_mp"]] / 30
    assert list(slopes) == pytest.approx([sheet.alpha_sc, sheet.beta_oc, sheet.gamma_mp], abs=0.005)


@pytest.mark.parametrize("name", SHEETS)
def test_solvers_agree_with_pvlib(name):
    irradiance, temp = np.meshgrid([1.0, 20, 200, 1400], [-30.0, 25, 80])
    circuit = fit_diode(SHEETS[name]).circuit(irradiance.ravel(), temp.ravel())
    expected = by_pvlib(circuit)
    np.testing.assert_allclose(circuit.voltage(0.0), expected.v_oc, rtol=1e-6)
    np.testing.assert_allclose(np.prod(circuit.maximum_power_point(), 0), expected.p_mp, rtol=1e-6)


@pytest.mark.parametrize("name", MATRIX_LIMITS)
def test_modules_follow_their_measured_matrices(name, reference_data):
    matrix = read_matrix(reference_data, name)
    if name.startswith("CIGS"):
        matrix = matrix[matrix.irradiance >= 400].reset_index()
    error = errors(fit_diode(SHEETS[name]), matrix)
    assert rms(error.p_mp) < MATRIX_LIMITS[name]
    assert error[(matrix.irradiance == 1000) & (matrix.temperature == 25)].abs().max().max() < 0.2


def test_in_dim_light_the_cigs_matrices_fit_no_diode(reference_data):
    """Ten degrees cooler gives a diode about 4 % more power. These lose 42 % and gain 35 %."""
    for name, measured in (("CIGS39017", 0.58), ("CIGS8-001", 1.35)):
        dim = read_matrix(reference_data, name).query("irradiance == 100").set_index("temperature")
        assert dim.p_mp[15] / dim.p_mp[25] == pytest.approx(measured, abs=0.01)
        cool, mild = (at(SHEETS[name], 100.0, temp).p_mp for temp in (15.0, 25.0))
        assert 1 < cool / mild < 1.1


@pytest.mark.parametrize(
    "known",
    [
        {},
        {"technology": "CdTe"},
        {"technology": "a-Si", "cells": 100},
        {"technology": "perovskite", "v_oc": 180.0},
        {"i_sc": 9.0},
        {"i_mp": 8.0},
        {"v_mp": 31.0},
        {"i_sc": 9.0, "v_oc": 40.0},
        {"i_sc": 9.0, "v_mp": 33.0},
        {"i_sc": 11.0, "v_oc": 42.0, "gamma_mp": -0.2},
    ],
)
def test_power_alone_is_enough(known):
    sheet = ModuleRatings.from_power("any", 280.0, **known)
    assert all(getattr(sheet, name) == value for name, value in known.items())
    assert at(sheet, 1000.0, 25.0).p_mp == pytest.approx(280, rel=1e-5)


@given(
    i_sc=st.floats(0.05, 40),
    v_oc=st.floats(0.5, 1500),
    excess=st.floats(0, 0.2),
    voltage_ratio=st.floats(0.6, 0.89),
    technology=st.sampled_from([sheet.technology for sheet in COCOA_MODULES]),
)
@example(i_sc=1, v_oc=1, excess=0.2, voltage_ratio=0.775, technology="triple")
def test_any_plausible_cell_or_string_is_fitted(i_sc, v_oc, excess, voltage_ratio, technology):
    current_ratio = min(voltage_ratio + excess, 0.975)
    points = {"i_mp": i_sc * current_ratio, "v_mp": v_oc * voltage_ratio}
    sheet = ModuleRatings("any", technology, i_sc=i_sc, v_oc=v_oc, **points)
    circuit = fit_diode(sheet).circuit(np.array([1000.0]), np.array([25.0]))
    assert np.prod(circuit.maximum_power_point()) == pytest.approx(sheet.p_mp, rel=1e-4)


@pytest.mark.parametrize(
    ("i_sc", "v_oc", "ranges"), [(9.0, 0.65, (5, 10)), (30.0, 900.0, (1280, 40))]
)
def test_cells_and_strings_are_swept(i_sc, v_oc, ranges):
    bed = Bed(COCOA, [Mount(1, ModuleRatings("any", i_sc=i_sc, v_oc=v_oc))])
    sweep = bed.sweep(1, midnight(COCOA, "2011-03-12") + 10 * 3600)
    assert (sweep.voltage_range, sweep.current_range) == ranges
    assert sweep.i_sc == pytest.approx(i_sc * sweep.poa_before / 1000, rel=0.03)


@pytest.mark.parametrize(
    ("figures", "complaint"),
    [
        ({"i_sc": 5.0, "i_mp": 5.1}, "must lie below"),
        ({"v_oc": -3.0}, "v_oc must be above 0"),
        ({"i_sc": float("nan")}, "i_sc must be above 0"),
        ({"beta_oc": -120.0}, "beta_oc must be within"),
        ({"i_sc": 5.0, "i_mp": 1.0}, "no diode"),
    ],
)
def test_impossible_datasheets_are_named(figures, complaint):
    with pytest.raises(ValueError, match=f"module odd: .*{complaint}"):
        Bed(COCOA, [Mount(1, ModuleRatings("odd", **figures))])


def test_descriptions_import_without_the_numerical_libraries():
    code = "import sys, simulators.bed; print({'numpy', 'pandas', 'pvlib'} & set(sys.modules))"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60)
    assert result.stdout.strip() == b"set()"
