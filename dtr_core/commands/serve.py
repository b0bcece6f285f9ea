"""`dtr-explorer` by itself, and `dtr-explorer fetch-data`."""

import importlib
import os
import runpy
import socket
import sys
from argparse import Namespace

from dtr_core.common import APP_FOLDER
from dtr_core.errors import DtrError
from dtr_core.files.actg175 import fetch_actg175, find_actg175

_LOCAL_NAMES = ("127.0.0.1", "localhost", "::1")


def serve(options: Namespace) -> None:
    """Streamlit runs in this process, so the first visitor does not wait for the core's imports."""
    _require_free(options.address, options.port)
    # One sign-in token can fill the usual 8 KB of cookies. websockets reads this once, as it is imported.
    os.environ.setdefault("WEBSOCKETS_MAX_LINE_LENGTH", str(2**16))
    # Otherwise any web page could reach the site by pointing its own name at this computer. A proxy has a name too.
    prefix = options.prefix or os.environ.get("STREAMLIT_SERVER_BASE_URL_PATH")
    if options.address in _LOCAL_NAMES and not prefix:
        os.environ.setdefault("STREAMLIT_SERVER_ALLOWED_HOSTS", " ".join(_LOCAL_NAMES))
    settings = {
        "server.port": options.port,
        "server.address": options.address,
        "browser.gatherUsageStats": "false",
        # Streamlit's own greeting asks an outside service for this machine's address.
        "logger.hideWelcomeMessage": "true",
        "server.headless": str(not _has_desktop()).lower(),
        "server.showEmailPrompt": "false",
        **({"server.baseUrlPath": options.prefix} if options.prefix else {}),
    }
    importlib.import_module("dtr_core.figures.report")
    runpy.run_path(str(APP_FOLDER / "pages" / "site" / "hardening.py"))["apply"]()
    print(f"DTR Explorer: http://{options.address}:{options.port}/{options.prefix.strip('/')}", flush=True)
    sys.argv = [
        "streamlit",
        "run",
        str(APP_FOLDER / "app.py"),
        *(f"--{key}={value}" for key, value in settings.items()),
    ]
    try:
        runpy.run_module("streamlit", run_name="__main__")
    except PermissionError as error:  # As with a secrets file that only its owner on the host may read.
        raise DtrError(
            f"Cannot read {error.filename}: {error.strerror}. Let the site's user read it. In the image, that is 10001."
        ) from None


def _has_desktop() -> bool:
    """Whether someone is at this machine, for whom a browser should open."""
    screen = sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    return screen and sys.stdout.isatty()


def _require_free(address: str, port: int) -> None:
    try:
        socket.create_server((address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET).close()
    except (OSError, OverflowError) as error:
        raise DtrError(f"Cannot listen on {address}:{port}: {error}. Choose another --port or --address.") from None


def fetch_data(options: Namespace) -> None:
    present = None if options.dir else find_actg175()
    print(f"ACTG175 is at {present or fetch_actg175(options.dir)}.")
