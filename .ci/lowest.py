"""Print each requirement of xsv and of its tests, pinned to the lowest version that it allows."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["grib"], *extras["jax"], *extras["test"]):
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
