"""`python tasks.py run|test|image|lock`, for machines without make. The Makefile sets up its environment here too.

An old Python must get as far as the message, so this file keeps to the syntax of 3.6.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST = (3, 11)
LOCK = "constraints.txt"
# So the tools that build the package are held too. pip takes the first name for them until 26.2, and then the second.
HELD = {"PIP_CONSTRAINT": LOCK, "PIP_BUILD_CONSTRAINT": LOCK}
# Per environment, what to install. Per task, its environment and its command.
PACKAGES = {"run": ".", "dev": ".[dev]"}
TASKS = {
    "run": ("run", ["dtr_core"]),
    "test": ("dev", ["pytest", "-n", "3"]),
    "image": ("dev", ["tests.try_image"]),
}


def is_recent(python: object) -> bool:
    try:
        return (
            subprocess.call(
                [str(python), "-c", f"import sys; sys.exit(sys.version_info < {OLDEST})"], stderr=subprocess.DEVNULL
            )
            == 0
        )
    except OSError:
        return False


def make_environment() -> bool:
    """With this Python or, as on a Mac whose own is old, with a newer one beside it."""
    if (HOME / "pyvenv.cfg").exists():
        shutil.rmtree(HOME)
    names = [sys.executable, *(f"python3.{minor}" for minor in range(OLDEST[1], OLDEST[1] + 10))]
    python = next(filter(is_recent, names), None)
    if python is None:
        print(
            f"DTR Explorer needs Python {OLDEST[0]}.{OLDEST[1]} or later, and this is {sys.version.split()[0]}. "
            "Install a newer one, from python.org for example, and try again.",
            file=sys.stderr,
        )
    return python is not None and subprocess.call([python, "-m", "venv", str(HOME)]) == 0


def set_up(kind: str) -> int:
    """An environment in which nothing was ever installed is not kept."""
    is_new = not is_recent(PYTHON)
    mark = HOME / f"{kind}-ready"
    changed = max((ROOT / name).stat().st_mtime for name in ("pyproject.toml", "requirements.txt", LOCK))
    if not is_new and mark.exists() and mark.stat().st_mtime >= changed:
        return 0
    install = [str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", PACKAGES[kind]]
    if (is_new and not make_environment()) or subprocess.call(install, cwd=ROOT, env={**os.environ, **HELD}) != 0:
        if is_new and (HOME / "pyvenv.cfg").exists():
            shutil.rmtree(HOME)
        return 2
    mark.touch()
    (HOME / "run-ready").touch()
    return 0


def lock() -> int:
    """It needs no set-up, which would fail wherever the ranges have moved past the lock."""
    install = [str(PYTHON), "-m", "pip", "install", "--quiet", "--upgrade", "uv"]
    if not (is_recent(PYTHON) or make_environment()) or subprocess.call(install) != 0:
        return 2
    resolve = [
        *(str(PYTHON), "-m", "uv", "pip", "compile", "-", "--quiet", "--upgrade"),
        *("--universal", "--python-version", f"{OLDEST[0]}.{OLDEST[1]}"),
        # Nobody should need a compiler.
        *("--only-binary", ":all:", "--no-binary", "dtr-explorer"),
        *("--output-file", LOCK, "--no-emit-package", "dtr-explorer"),
        *("--no-annotate", "--custom-compile-command", "make lock"),
    ]
    return subprocess.run(resolve, cwd=ROOT, input=b"dtr-explorer[dev] @ .").returncode


def main(task: str = "", *arguments: str) -> int:
    if task == "set-up" and len(arguments) == 1 and arguments[0] in PACKAGES:
        return set_up(arguments[0])
    if task == "lock":
        return lock()
    if task not in TASKS:
        print(f"Usage: python tasks.py {'|'.join(TASKS)}|lock [arguments]", file=sys.stderr)
        return 2
    kind, command = TASKS[task]
    # The tests write their own files without naming an encoding.
    environment = {**os.environ, "PYTHONUTF8": "1"} if task == "test" else None
    return set_up(kind) or subprocess.call([str(PYTHON), "-m", *command, *arguments], cwd=ROOT, env=environment)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
