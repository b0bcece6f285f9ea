"""Real servers and a real browser on loopback, for the tests and the benchmarks."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[2]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# No name or address but this machine's resolves, so no request can leave it.
_FLAGS = [
    "--use-angle=swiftshader",
    "--enable-unsafe-swiftshader",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
# Seconds after which a wait counts as a hang. It is no measure of speed, so it is far beyond any machine's need.
PATIENCE = 300
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, what="the condition"):
    """Asking costs the server a run of the page, and takes the core from the work that is awaited, so it eases off."""
    deadline, pause = time.monotonic() + PATIENCE, 0.02
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}"
        time.sleep(pause := min(1.15 * pause, 0.4))
    return result


def answers(url):
    try:
        return _DIRECT.open(url, timeout=30).status == 200
    except OSError:
        return False


@contextlib.contextmanager
def running(command, **options):
    process = subprocess.Popen([str(part) for part in command], **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


class Server(contextlib.ExitStack):
    """The dashboard in a folder of its own, which is also its home, its cache and its place for temporary files."""

    def __init__(self, *arguments, command=None, env=None, port=None, prefix="", secrets=None, config=None):
        super().__init__()
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}{prefix}"
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        (self.folder / ".streamlit").mkdir()
        self.set_secrets(secrets)
        if config is not None:
            (self.folder / ".streamlit" / "config.toml").write_text(config)
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("DTR_")}
        places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "TMPDIR"), str(self.folder))
        environment = (
            inherited | places | {"NO_PROXY": "127.0.0.1,localhost", "no_proxy": "127.0.0.1,localhost"} | (env or {})
        )
        command = command or [sys.executable, "-m", "dtr_core", "--port", "{port}"]
        command = [str(part).replace("{port}", str(self.port)) for part in (*command, *arguments)]
        log = self.enter_context((self.folder / "server.log").open("wb"))
        self.process = self.enter_context(running(command, cwd=self.folder, env=environment, stdout=log, stderr=log))
        try:
            wait_until(lambda: self.process.poll() is not None or answers(f"{self.url}/_stcore/health"), "the server")
            assert self.process.poll() is None, self.log
        except BaseException:
            self.close()
            raise

    def set_secrets(self, text):
        file = self.folder / ".streamlit" / "secrets.toml"
        file.unlink(missing_ok=True) if text is None else file.write_text(text)

    @property
    def log(self):
        return (self.folder / "server.log").read_text()

    @property
    def workers(self):
        return psutil.Process(self.process.pid).children()

    @property
    def megabytes(self):
        return psutil.Process(self.process.pid).memory_info().rss / 2**20


class RestartingServer(Server):
    """For tests that need a server of their own. A fresh one costs a fork."""

    _logged = 0

    def __init__(self):
        super().__init__(
            command=[sys.executable, "-m", "tests.browser.restarting_command", "--port", "{port}"],
            env={"PYTHONPATH": str(ROOT)},
        )

    @property
    def current(self):
        (child,) = wait_until(psutil.Process(self.process.pid).children)
        return child

    @property
    def workers(self):
        return self.current.children()

    def afresh(self, secrets=None, env=None):
        self.set_secrets(secrets)
        (self.folder / "environment.json").write_text(json.dumps(env or {}))
        shutil.rmtree(self.folder / "dtr-explorer", ignore_errors=True)  # Its cache.
        self.kill()
        wait_until(lambda: answers(f"{self.url}/_stcore/health"), "a fresh server")
        return self

    def kill(self):
        last = self.current
        last.kill()
        last.wait()
        self._logged = len(super().log)

    @property
    def log(self):
        return super().log[self._logged :]


def launch_chromium(playwright):
    return playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS)


def launch_with_a_cache(playwright, folder):
    """A lasting profile keeps the compiled scripts between tabs, and plain compositing is far quicker in software."""
    flags = [*_FLAGS, "--disable-gpu-compositing", "--webgl-antialiasing-mode=none"]
    return playwright.chromium.launch_persistent_context(
        folder, executable_path=CHROMIUM, args=flags, reduced_motion="reduce"
    )
