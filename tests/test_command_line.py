import subprocess
import tomllib
from pathlib import Path

from tests.stack import HEARTLOOM


def test_the_version_is_that_of_the_project():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    printed = subprocess.run([*HEARTLOOM, "--version"], capture_output=True, text=True, check=True)
    assert printed.stdout == f"heartloom {project['version']}\n"
