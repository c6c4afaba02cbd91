"""Print constraints for pip that hold each dependency at its lowest declared version."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
for dependency in project["project"]["dependencies"]:
    if ">=" not in dependency:
        raise SystemExit(f"pyproject.toml: give {dependency} a lowest version, with >=.")
    print(dependency.replace(">=", "==", 1))
