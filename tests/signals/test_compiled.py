import os
import shutil
import subprocess
import sys
from pathlib import Path

from app.signals import _arrays

CALLER = """
from app.signals._arrays import compiled
from app.signals.limits import LIMIT

@compiled()
def limit():
    return LIMIT
"""


def test_a_constant_changed_in_one_module_reaches_compiled_code_in_another(tmp_path):
    package = tmp_path / "app" / "signals"
    package.mkdir(parents=True)
    for folder in (package, package.parent):
        (folder / "__init__.py").touch()
    shutil.copy(Path(_arrays.__file__), package)
    (package / "caller.py").write_text(CALLER)

    def result_and_cache_hits():
        script = "from app.signals.caller import limit; print(limit(), len(limit.stats.cache_hits))"
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=env
        ).split()

    (package / "limits.py").write_text("LIMIT = 1")
    assert result_and_cache_hits() == [b"1", b"0"]
    assert result_and_cache_hits() == [b"1", b"1"]
    (package / "limits.py").write_text("LIMIT = 2")
    assert result_and_cache_hits() == [b"2", b"0"]
