"""DTR Explorer's dashboard. Start it with `dtr-explorer` or `streamlit run app.py`."""

from pages.site.frame import run_app

run_app()
