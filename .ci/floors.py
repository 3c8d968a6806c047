"""Print the oldest versions that pyproject.toml allows a user, as constraints for pip."""

import re
import tomllib
from pathlib import Path

FOR_DEVELOPERS = {"test", "lint", "benchmark", "docs"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = [
    each for name, group in project["optional-dependencies"].items() if name not in FOR_DEVELOPERS for each in group
]
for requirement in [*project["dependencies"], *extras]:
    if not (floor := re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)):
        raise SystemExit(f"{requirement} has no floor")
    print(f"{floor[1]}=={floor[2]}")
