"""Compiled code never outlives an edit of what it imports, and needs none of numba's internals."""

import os
import subprocess
import sys

import numpy as np

KERNEL = """
from layout import FACTOR
from xsv.models.harmonics.compiled.decorators import compiled

@compiled
def scaled(x):
    return FACTOR * x
"""

WITHOUT_INTERNALS = """
from xsv.models.harmonics.compiled import decorators

decorators._known_options = frozenset
decorators._ignore_constants = decorators._guard_cache = lambda kernel: None
"""

RUN_THE_SPHERE = """
import sys
import numpy as np
import xsv
from xsv.labelled.flow.flow import read_flow

model = read_flow(xsv.sphere(xsv.sample_analysis(), 7)).model
state = model.state[None]
linear = model.propagator(7200.0)
np.save(sys.argv[1], [model.forecast(state, [7200.0])[0], linear(state), linear.T(state)])
"""


def run_kernel(folder, factor):
    """What the kernel gives for 2 in a new process, and whether the kernel came from disk."""
    (folder / "layout.py").write_text(f"FACTOR = {factor}")
    program = "from kernel import scaled; print(scaled(2), len(scaled.stats.cache_hits))"
    output = subprocess.check_output(
        [sys.executable, "-B", "-c", program],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder)},
    )
    result, cache_hits = map(int, output.split())
    return result, cache_hits > 0


def test_an_edited_import_or_a_damaged_cache_compiles_again(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    assert run_kernel(tmp_path, factor=3) == (6, False)
    assert run_kernel(tmp_path, factor=5) == (10, False)

    for file in tmp_path.rglob("*.nbc"):
        machine_code = bytearray(file.read_bytes())
        machine_code[len(machine_code) // 2] ^= 1
        file.write_bytes(machine_code)
    assert run_kernel(tmp_path, factor=5) == (10, False)
    assert run_kernel(tmp_path, factor=5) == (10, True)


def test_plain_njit_gives_the_same_model(tmp_path):
    usual, plain = tmp_path / "usual.npy", tmp_path / "plain.npy"
    subprocess.run([sys.executable, "-c", RUN_THE_SPHERE, usual], check=True)
    subprocess.run(
        [sys.executable, "-c", WITHOUT_INTERNALS + RUN_THE_SPHERE, plain],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        check=True,
    )
    np.testing.assert_array_equal(np.load(plain), np.load(usual))
