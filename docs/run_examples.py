"""Run the code blocks of the README and of each page, in a process and a folder for each page.

The README's two install commands are left to `.ci/run`.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent


def run(page: Path) -> None:
    """Run a page's Python blocks as one script, and then its shell blocks."""
    text = page.read_text(encoding="utf-8")
    blocks = {
        language: re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
        for language in ("python", "sh")
    }
    commands = [["bash", "-ec", block] for block in blocks["sh"] if "-m venv" not in block]
    if blocks["python"]:
        commands.insert(0, [sys.executable, "-W", "error:::__main__", "page.py"])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "page.py").write_text("\n".join(blocks["python"]), encoding="utf-8")
        for command in commands:
            print("running", page.name, flush=True)
            subprocess.run(command, cwd=folder, env=os.environ | {"MPLBACKEND": "agg"}, check=True)


if __name__ == "__main__":
    for each in (
        map(Path, sys.argv[1:])
        if sys.argv[1:]
        else [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]
    ):
        run(each)
