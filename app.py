"""DTR Explorer's dashboard. Start it with `dtr-explorer` or `streamlit run app.py`."""

from pages.components.frame import run_app

run_app()
