"""The command, started afresh whenever it is killed. Each start is a fork, so the libraries are imported only once.

Any file that spills and any look-up of this machine's address is noted in the log, and never made.
"""

import gc
import importlib
import json
import os
import signal
import sys
import tempfile
from pathlib import Path

import streamlit.net_util as net

from dtr_core.cli import main

for library in (
    "authlib.integrations.starlette_client",
    "dtr_core.figures.report",
    "dtr_core.figures.study",
    "streamlit.components.v2.manifest_scanner",
    "streamlit.web.cli",
    "streamlit.web.server.starlette.starlette_agent_routes",
    "streamlit.web.server.starlette.starlette_app",
    "uvicorn.loops.auto",
    "uvicorn.protocols.http.auto",
    "uvicorn.protocols.websockets.auto",
):
    importlib.import_module(library)

assert net._make_blocking_http_get and net.get_external_ip  # Or this would watch, and the site replace, nothing.
net._make_blocking_http_get = lambda *a, **k: print("LOOKED UP", flush=True)
net.get_internal_ip = lambda: None
tempfile.SpooledTemporaryFile.rollover = lambda self: print("SPILLED", flush=True)
gc.freeze()

while child := os.fork():
    signal.signal(signal.SIGTERM, lambda *_: (os.kill(child, signal.SIGKILL), os._exit(0)))
    os.waitpid(child, 0)
if (settings := Path("environment.json")).exists():
    os.environ.update(json.loads(settings.read_text()))
main(sys.argv[1:])
