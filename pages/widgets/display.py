"""Charts, tables and downloads, as every page shows them."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import plotly
import streamlit as st
from streamlit.components.v1 import declare_component

from dtr_core.figures.plane import Plane
from dtr_core.figures.tables import to_csv, to_html
from dtr_core.figures.theme import Chart
from pages.results.view import View
from pages.widgets.messages import log_unexpected, plain

# Declaring a folder as a component is Streamlit's way to serve files from outside the app's own folder.
_PLOTLY_FILES = declare_component("plotly", path=Path(plotly.__file__).parent / "package_data")
_CHART = st.components.v2.component(
    "dtr_chart",
    html='<div class="dtr-chart" role="figure"></div>',
    js=Path(__file__).with_name("chart.js").read_text(encoding="utf-8"),
    isolate_styles=False,
)


def chart(name: str, content: Chart, on_click: Callable[[list[float]], None] | None = None) -> None:
    key = f"chart_{name}"

    def picked() -> None:
        place = st.session_state.get(key, {}).get("picked")
        if on_click and isinstance(place, list) and all(isinstance(value, int | float) for value in place):
            on_click(place)

    data = {
        "name": name,
        "panels": [[title, panel and json.dumps(panel)] for title, panel in content.panels.items()],
        "alt": content.alt,
        "height": content.height,
        "clickable": on_click is not None,
        "plotly": f"component/{_PLOTLY_FILES.name}/plotly.min.js",
    }
    _CHART(key=key, data=data, on_picked_change=picked)


def selecting(view: View, plane: Plane) -> Callable[[list[float]], None]:
    """A click handler that selects the regime under the pointer. It holds no patient data, since Streamlit keeps it."""
    analysis = view.analysis
    select = view.select
    axes = plane.axes
    regime = plane.regime

    def select_at(place: list[float]) -> None:
        psi = analysis.regimes(regime)
        psi[list(axes)] = place[: len(axes)]
        select(analysis.regimes(analysis.nearest_regime(psi)).tolist())

    return select_at


def lead(sentence: str) -> None:
    st.container(key="lead").markdown(plain(sentence))


def download(label: str, file_name: str, make: Callable[[], Any], **options: Any) -> None:
    """The file is made only when it is asked for."""

    def guarded() -> Any:
        try:
            made = make()
            return to_csv(made).encode("utf-8-sig") if isinstance(made, pd.DataFrame) else made
        except Exception as error:
            log_unexpected(error)
        # Streamlit logs what it catches, so it must not get the original message.
        raise RuntimeError("The download could not be made.")

    options = {"type": "tertiary", "icon": ":material/download:", "on_click": "ignore", **options}
    st.download_button(label, guarded, file_name, key=f"download_{file_name}", **options)


def table(name: str, content: pd.DataFrame, caption: str, in_full: pd.DataFrame | None = None) -> None:
    st.html(to_html(content, caption))
    download(f"{caption} (CSV)", f"{name}.csv", lambda: content if in_full is None else in_full)


def folded(label: str, key: str) -> Any:
    """An expander that knows whether it is `open`, so that its content costs nothing while it is shut."""
    return st.expander(label, key=key, on_change="rerun")
