"""Setting up the environment, with stand-ins for Python, so that nothing is installed."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, require

pytestmark = pytest.mark.skipif(os.name == "nt", reason="The stand-ins are shell scripts")

# It runs a script as the real one does, but says that it is 3.9.
OLD = f"""[ "$1" = -c ] && exit 1
exec "{sys.executable}" -c 'import runpy, sys
sys.executable, sys.version, sys.argv = sys.argv[1], "3.9.6", sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")' "$0" "$@"
"""
# It notes what it is asked, makes an environment of itself, and installs unless there is a file named offline.
RECENT = """echo "$@" "within $PIP_CONSTRAINT and $PIP_BUILD_CONSTRAINT" >> asked
[ "$2" = venv ] && /bin/mkdir -p "$3/bin" && /bin/cp "$0" "$3/bin/python" && : > "$3/pyvenv.cfg"
[ "$2" = pip ] && [ -e offline ] && exit 1
[ "$2" = pip ] && /bin/cp "$0" .venv/bin/dtr-explorer
exit 0
"""


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}")
    path.chmod(0o755)


@pytest.mark.parametrize("command", [["make", "run"], ["python3", "tasks.py", "run"]])
def test_an_old_python_is_refused_and_no_useless_environment_is_kept(tmp_path, command):
    require(shutil.which("make"), "make is not installed")
    for name in ("Makefile", "tasks.py", "pyproject.toml", "requirements.txt", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    script(tmp_path / "bin" / "python3", OLD)
    (tmp_path / "bin" / "make").symlink_to(shutil.which("make"))
    script(tmp_path / ".venv" / "bin" / "python", OLD)
    (tmp_path / ".venv" / "pyvenv.cfg").touch()

    def run():
        return subprocess.run(
            command, cwd=tmp_path, env={"PATH": str(tmp_path / "bin")}, capture_output=True, text=True
        )

    refused = run()
    assert refused.returncode and "needs Python 3.11 or later, and this is 3.9.6" in refused.stderr
    assert not (tmp_path / ".venv").exists()

    script(tmp_path / "bin" / "python3.12", RECENT)
    (tmp_path / "offline").touch()
    assert run().returncode and not (tmp_path / ".venv").exists()
    (tmp_path / "offline").unlink()
    (tmp_path / "asked").unlink()
    assert run().returncode == run().returncode == 0
    install = "pip install --quiet --editable . within constraints.txt and constraints.txt"
    assert (tmp_path / "asked").read_text().count(install) == 1

    later = (tmp_path / ".venv" / "run-ready").stat().st_mtime + 1
    os.utime(tmp_path / "constraints.txt", (later, later))
    assert run().returncode == 0
    assert (tmp_path / "asked").read_text().count(install) == 2
