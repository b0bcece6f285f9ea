"""Where ACTG175 is found, and its download. Its licence keeps it out of this project."""

import hashlib
import os
from pathlib import Path

import platformdirs

from dtr_core.analysis import Outcome
from dtr_core.common import APP_FOLDER
from dtr_core.errors import DataError

FILE_NAME = "ACTG175.txt"
URL = "https://raw.githubusercontent.com/cran/speff2trial/9fa954e262daa0dd8d078d8a843537467f7603df/data/ACTG175.txt"
SHA256 = "7b52e6b3701a1f24090ef0388f1c148d5286450f97276d9c8fbe611ce0c76779"
CREDIT = "The AIDS Clinical Trials Group study 175 (Hammer et al., 1996), from the R package speff2trial (GPL-2)."
# The paper's outcome, and the trial's own primary endpoint.
ENDPOINTS = {
    "CD4 at 20 weeks": Outcome(column="cd420", goal="max"),
    "AIDS, death or CD4 halved": Outcome(column="cens", goal="min", event=1, time="days", horizon=1000),
}


def _cache_folder() -> Path:
    return platformdirs.user_cache_path("dtr-explorer")


def find_actg175() -> Path | None:
    chosen = [Path(folder)] if (folder := os.environ.get("DTR_DATA_DIR")) else []
    files = (place / FILE_NAME for place in (*chosen, APP_FOLDER / "data", Path("data"), _cache_folder()))
    return next((file for file in files if os.path.isfile(file)), None)  # noqa: PTH113 (False where access is denied)


def is_actg175(content: bytes) -> bool:
    """The published file has Windows line ends, which a copy may have lost."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n")).hexdigest() == SHA256


def fetch_actg175(folder: Path | None = None) -> Path:
    """Download the file, from DTR_ACTG175_URL if a site has its own mirror, and check it against its hash."""
    import pooch  # With its HTTP library, it would slow every start.

    url = os.environ.get("DTR_ACTG175_URL") or URL
    pooch.get_logger().setLevel("WARNING")
    try:
        downloader = pooch.HTTPDownloader(timeout=20)
        return Path(pooch.retrieve(url, SHA256, FILE_NAME, folder or _cache_folder(), downloader=downloader))
    except (OSError, ValueError) as error:
        raise DataError(
            f"ACTG175 could not be downloaded: {_reason(error)}. Get {FILE_NAME} from {url} on another machine, "
            "then upload it, or put it in the folder that DTR_DATA_DIR names."
        ) from None


def _reason(error: Exception) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered {response.status_code}"
    if hasattr(error, "request"):
        return "the server could not be reached"
    if isinstance(error, OSError):
        return f"it could not be saved ({error.strerror})"
    return "the file that arrived does not match its checksum"
