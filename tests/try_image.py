"""Builds the image and tries it as compose.yaml runs it: `make image`. It takes minutes, and is no part of the suite.

The build takes BASE_IMAGE and DTR_ACTG175_URL from the environment, as it does for anyone.
"""

import argparse
import contextlib
import io
import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from playwright.sync_api import expect, sync_playwright
from streamlit.web.server.starlette.starlette_app_utils import create_signed_value

from dtr_core.analysis import analysis_to_toml
from dtr_core.simulations.example_file import example_analysis, example_study
from tests.browser.driver import Tab
from tests.browser.harness import CHROMIUM, PATIENCE, ROOT, answers, free_port, launch_chromium, wait_until

PROJECT = "dtr-explorer-trial"
# As in the docs. podman-compose does not pass memswap_limit on.
COMPOSE = {"docker": "docker compose", "podman": "podman-compose --podman-run-args=--memory-swap=8g"}
SECRETS = """[auth]
redirect_uri = "{url}/oauth2callback"
cookie_secret = "{secret}"
client_id = "never used"
client_secret = "never used"
server_metadata_url = "{url}/never-used"

[access]
allow = ["@clinic.example"]
"""


def check(holds, what):
    print(f"{'ok' if holds else 'FAILED'}: {what}", flush=True)
    if not holds:
        raise SystemExit(1)


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def write_site(folder, url, secret):
    """compose.yaml with its volume uncommented, and a secrets file with the mode that the docs give."""
    compose = (ROOT / "compose.yaml").read_text(encoding="utf-8")
    for old, new in (
        ("# volumes:", "volumes:"),
        ("#   - ./", "  - ./"),
        ("context: .", f"context: {json.dumps(str(ROOT))}"),
    ):
        assert old in compose, f"compose.yaml no longer has “{old}”"
        compose = compose.replace(old, new)
    (folder / "compose.yaml").write_text(compose, encoding="utf-8")
    (folder / "secrets.toml").write_text(SECRETS.format(url=url, secret=secret), encoding="utf-8")
    (folder / "secrets.toml").chmod(0o644)


@contextlib.contextmanager
def composed(options, folder, port):
    command = [*options.compose, "-p", PROJECT, "-f", str(folder / "compose.yaml")]
    environment = os.environ | {"DTR_PORT": str(port), "DTR_REQUIRE_SIGN_IN": "1"}

    def compose(*arguments):
        return subprocess.call([*command, *arguments], cwd=folder, env=environment) == 0

    check(compose("build"), "the image builds")
    try:
        started = compose("up", "-d")
        label = f"label=com.docker.compose.project={PROJECT}"
        containers = output_of(options.engine, "ps", "--quiet", "--filter", label).split()
        check(started and len(containers) == 1, "compose starts it")
        yield containers[0]
    finally:
        compose("down")


def try_restrictions(engine, container):
    def inside(*command):
        return output_of(engine, "exec", container, *command)

    (found,) = json.loads(output_of(engine, "inspect", container))
    status = {line.split()[0]: line.split()[1:] for line in inside("cat", "/proc/1/status").splitlines()}
    mounts = {line.split()[1]: line.split()[3].split(",") for line in inside("cat", "/proc/mounts").splitlines()}
    check(set(status["Uid:"]) == {"10001"}, "it runs as user 10001")
    check(
        int(status["CapBnd:"][0], 16) == 0 and status["NoNewPrivs:"] == ["1"], "it has no capability, and can gain none"
    )
    check("ro" in mounts["/"], "its file system is read-only")
    limits = found["HostConfig"]
    check(0 < limits["Memory"] == limits["MemorySwap"], "the engine has a limit on its memory, with no swap")
    kind, *health_check = found["Config"]["Healthcheck"]["Test"]
    check(kind == "CMD" and subprocess.call([engine, "exec", container, *health_check]) == 0, "its health check passes")


def try_in_a_browser(url, secret):
    """The cookie stands in for a provider. Only a site that has read the secrets file accepts it."""
    now = int(time.time())
    token = {"email": "doctor@clinic.example", "email_verified": True, "iat": now, "exp": now + 3600}
    cookie = create_signed_value(secret, "_streamlit_user", json.dumps(token | {"origin": url, "is_logged_in": True}))
    workbook = io.BytesIO()
    pd.read_csv(io.BytesIO(example_study())).to_excel(workbook, index=False)
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        tab = Tab(launch_chromium(playwright).new_context(viewport={"width": 1440, "height": 900}))

        def shows(words, what):
            check(words in tab.main.inner_text(), what)

        tab.open(url)
        shows("for its department's members", "it reads the mounted secrets, and asks a stranger to sign in")
        tab.page.context.add_cookies([{"name": "_streamlit_user", "value": cookie.decode(), "url": url}])
        tab.open(f"{url}/data?data=ACTG175")
        if os.environ.get("DTR_ACTG175_URL") or "2,139" in tab.main.inner_text():
            shows("1,043 of 2,139 rows", "it holds ACTG175")
        else:
            print("skipped: the build could not download ACTG175. Set DTR_ACTG175_URL to a mirror.")
        tab.open(f"{url}/your_study?bootstraps=20").upload("Data", "patients.xlsx", workbook.getvalue())
        shows("has 400 rows", "a worker reads an uploaded workbook")
        tab.upload(
            "A saved analysis",
            "a.toml",
            analysis_to_toml(example_analysis().replace(tuning={"bootstraps": 20})).encode(),
        )
        tab.click("Show the answer")
        check(tab.page.locator(".dtr-chart").count(), "the answer is drawn")
        tab.go("Best rule").click("Run the bootstrap").says("20 of 20")
        shows("of which 0 failed", "a worker runs the bootstrap")
        check(not tab.faults, "the browser met no script error, and asked nothing of another machine")


def main():
    parser = argparse.ArgumentParser(prog="make image", description=__doc__)
    parser.add_argument("--engine", default="docker" if shutil.which("docker") else "podman", choices=COMPOSE)
    parser.add_argument("--compose", help="another compose command, with its options")
    parser.add_argument("--port", type=int, default=free_port())
    options = parser.parse_args()
    options.compose = shlex.split(options.compose or COMPOSE[options.engine])
    if not (CHROMIUM and shutil.which(options.engine) and shutil.which(options.compose[0])):
        sys.exit(f"This needs Chromium, {options.engine} and its compose. Install what is missing.")
    os.environ["BUILDAH_FORMAT"] = "docker"  # Podman's own format has no place for a health check.
    url = f"http://127.0.0.1:{options.port}"
    secret = secrets.token_hex(32)
    with tempfile.TemporaryDirectory() as folder:
        write_site(Path(folder), url, secret)
        with composed(options, Path(folder), options.port) as container:
            wait_until(lambda: answers(f"{url}/_stcore/health"), "the site")
            try_restrictions(options.engine, container)
            try_in_a_browser(url, secret)
            log = subprocess.run([options.engine, "logs", container], capture_output=True, text=True, check=True)
            check(
                not any(word in log.stdout + log.stderr for word in ("Traceback", "Unexpected")), "its log has no error"
            )


if __name__ == "__main__":
    main()
