"""Compiled code is kept on disk, and never outlives an edit of what it imports."""

import subprocess
import sys

KERNEL = """
from layout import FACTOR
from xsv.models.harmonics.compiled.decorators import compiled

@compiled
def scaled(x):
    return FACTOR * x
"""


def test_editing_an_import_compiles_again(tmp_path):
    def run(factor):
        (tmp_path / "layout.py").write_text(f"FACTOR = {factor}")
        program = "from kernel import scaled; print(scaled(2), len(scaled.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path).split()

    (tmp_path / "kernel.py").write_text(KERNEL)
    assert [run(3), run(3), run(5)] == [[b"6", b"0"], [b"6", b"1"], [b"10", b"0"]]
