"""The yardstick: a Streamlit page that only shows a ready-made surface, by the dashboard's own chart script."""

import json
import sys
from pathlib import Path

import plotly
import streamlit as st
from streamlit.components.v1 import declare_component

files = declare_component("plotly", path=Path(plotly.__file__).parent / "package_data")
script = (Path(__file__).parents[1] / "pages" / "widgets" / "chart.js").read_text(encoding="utf-8")
chart = st.components.v2.component("chart", html='<div class="dtr-chart"></div>', js=script, isolate_styles=False)
surfaces = json.loads(Path(sys.argv[1]).read_text())
# Two surfaces take turns, since an unchanged one would not be painted again.
panel = surfaces[round(10 * st.slider("Borrow from all: how much (c)", 0.0, 5.0, 1.0, 0.1)) % 2]
source = f"component/{files.name}/plotly.min.js"
chart(key="chart", data={"name": "bare", "panels": [["nGCW", panel]], "height": 570, "plotly": source}, width=680)
