"""The installed product, away from the checkout. Dependencies come from this environment, so no network is needed."""

import itertools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.browser.harness import Server
from tests.browser.protocol import Visit
from tests.support import ROOT, require, shared

DOCKERFILE = (ROOT / "Dockerfile").read_text()


def run(*command, **options):
    return subprocess.run([str(part) for part in command], check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture
def source(tmp_path):
    """Only what the Dockerfile copies, so that an omission there shows."""
    folder = tmp_path / "source"
    for line in DOCKERFILE.splitlines():
        if line.startswith("COPY "):
            *patterns, target = shlex.split(line)[1:]
            (folder / target).mkdir(parents=True, exist_ok=True)
            for path in (path for pattern in patterns for path in ROOT.glob(pattern)):
                if path.is_dir():
                    shutil.copytree(
                        path, folder / target, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__")
                    )
                else:
                    shutil.copy(path, folder / target)
    return folder


@pytest.mark.skipif(os.name == "nt", reason="It needs chmod, and a POSIX layout of the environment")
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_command_runs_and_serves_from_a_read_only_folder(source, tmp_path, origin):
    venv.create(home := tmp_path / "venv", symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [home / "bin" / "python", "-m", "pip"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    if origin == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        (target,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
            run("git", *command, cwd=source)
        target = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--ignore-installed", target)
    shutil.rmtree(source)
    assert {path.name for path in packages.iterdir() if "dist-info" not in path.name} == {
        "dtr_core",
        "dependencies.pth",
    }

    # Root ignores permissions, so the test also checks that no file has changed.
    files = {path: path.stat().st_mtime_ns for path in packages.rglob("*")}
    run("chmod", "-R", "a-w", packages)
    command = home / "bin" / "dtr-explorer"
    try:
        run(command, "run", shared("analyses/actg175.toml"), "--out", "out", "--estimators", "nIPW", cwd=tmp_path)
        best = json.loads((tmp_path / "out" / "summary.json").read_text())["best"]["nIPW"]
        assert (best["psi"], round(best["value"], 2)) == ([280, 97], 408.19)
        with (
            Server(command=[command, "--port", "{port}"]) as server,
            Visit(server.url, "best_rule", "bootstraps=10") as visit,
        ):
            assert "The rule does better" in visit.text and not visit.config.gather_usage_stats
            visit.click("Prepare the report")
            assert visit.widget("download_button", "Download the report")
            check = json.loads(DOCKERFILE.partition("HEALTHCHECK")[2].partition("CMD")[2].splitlines()[0])
            run(sys.executable, "-c", check[2].replace("8501", str(server.port)))
        assert {path: path.stat().st_mtime_ns for path in packages.rglob("*")} == files
    finally:
        run("chmod", "-R", "u+w", packages)


def requirements_in(name):
    lines = (ROOT / name).read_text().splitlines()
    return [Requirement(line) for line in lines if not line.startswith("#")]


def test_the_lock_holds_only_exact_versions_and_the_image_keeps_to_it():
    assert not re.search(r"[/\\@]|--", (ROOT / "constraints.txt").read_text())
    assert all(re.fullmatch(r"==[\w.]+", str(pin.specifier)) for pin in requirements_in("constraints.txt"))
    before_installing = DOCKERFILE.partition("pip install")[0]
    assert all(f"ARG PIP_{kind}=constraints.txt" in before_installing for kind in ("CONSTRAINT", "BUILD_CONSTRAINT"))


def test_the_lock_has_one_version_within_each_range_on_every_machine():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    extras = itertools.chain(project["build-system"]["requires"], *project["project"]["optional-dependencies"].values())
    ranges = requirements_in("requirements.txt") + [Requirement(text) for text in extras if "dtr-explorer" not in text]
    pins = requirements_in("constraints.txt")
    machines = {"linux": ["x86_64", "aarch64"], "darwin": ["x86_64", "arm64"], "win32": ["AMD64"]}
    for system, minor in itertools.product(machines, range(11, 16)):
        for machine in machines[system]:
            there = {"sys_platform": system, "platform_machine": machine, "python_full_version": f"3.{minor}.0"}
            held = [pin for pin in pins if pin.marker.evaluate(there)]
            versions = {pin.name: str(pin.specifier).removeprefix("==") for pin in held}
            assert len(versions) == len(held), there
            for wanted in (each for each in ranges if not each.marker or each.marker.evaluate(there)):
                assert versions[canonicalize_name(wanted.name)] in wanted.specifier, "Run make lock"


def test_hadolint_accepts_the_dockerfile():
    hadolint = shutil.which("hadolint", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    require(hadolint, "hadolint is not installed")
    assert run(hadolint, ROOT / "Dockerfile") == ""


def test_compose_passes_on_every_setting_that_the_docs_offer_for_it():
    compose, docs = ((ROOT / name).read_text(encoding="utf-8") for name in ("compose.yaml", "docs/deployment.md"))
    settings = dict(re.findall(r'^      ([A-Z_]+): "(.*)"$', compose, re.MULTILINE))
    assert "DTR_REQUIRE_SIGN_IN" in settings
    assert all(name in docs and value.startswith(f"${{{name}:-") for name, value in settings.items())
