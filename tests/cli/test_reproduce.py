from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xsv
from xsv.reproduce import buizza1995, frame2006_figures, leutbecher2003, leutbecher2007


def test_reproduce_fails_on_a_mismatch(run, monkeypatch):
    monkeypatch.setattr(leutbecher2007, "eady", lambda preset: xsv.eady(preset, nz=22))
    result = run("reproduce leutbecher2007")
    assert result.exit_code == 1
    assert "MISMATCH" in result.output


@pytest.mark.parametrize("line", ["--small", "frame2006 -a era5.nc", "butler1992 -o figures"])
def test_an_option_that_does_not_apply_is_refused(run, line):
    assert run(f"reproduce {line}").exit_code == 2


def test_a_long_result_is_not_replaced_unasked(run):
    Path("out/buizza1995").mkdir(parents=True)
    Path("out/buizza1995/table.csv").touch()
    assert "--overwrite" in run("reproduce buizza1995 -o out").output


def test_the_published_figures_pass_the_checks_and_their_reverse_does_not():
    published = pd.Series({key: row[-1] for key, row in leutbecher2003._TABLE_1.items()})
    realised = pd.Series({key: row[0] for key, row in leutbecher2003._TABLE_2.items()})

    def verdicts(estimate, scores):
        table = pd.DataFrame({"published": published, "estimate": estimate, "simulated": realised})
        findings = [*leutbecher2003._findings(table), *buizza1995._of_corrections(scores)]
        return [bool(finding.holds) for finding in findings]

    assert all(verdicts(published, buizza1995._TABLE_1))
    assert sum(verdicts(1 - published, -buizza1995._TABLE_1)) <= 3


def test_unshielding_peaks_as_a_plane_wave_does():
    flow = xsv.eady("frame2006")
    _, amplitude, theory = frame2006_figures.unshielding(flow, np.array([0, 6, 12]))
    assert theory[-1] == pytest.approx(1 + (0.004 * 43200 / 100) ** 2)
    np.testing.assert_allclose(amplitude, theory, rtol=0.05)


def test_resonance_is_linear_and_only_at_the_steering_level():
    hours = np.array([48, 96, 144])
    resonant, other = frame2006_figures.resonance(xsv.eady("frame2006"), hours).values()
    np.testing.assert_allclose(resonant / resonant[0], [1, 2, 3], rtol=0.05)
    assert other.max() < resonant[0] / 2
