"""plotly.js has a button that uploads a chart, with its data. No chart of ours offers it."""

import dtr_core

_BUTTONS = "[...document.querySelectorAll('.modebar-btn')].map((button) => button.dataset.title)"


def buttons(tab):
    tab.page.wait_for_selector(".modebar-btn", state="attached")
    return set(tab.page.evaluate(_BUTTONS))


def test_a_results_figure_lacks_that_button_and_no_other(visit, tmp_path):
    figure = dtr_core.honest_value(dtr_core.bundled_analysis("sim2")).plot()
    figure.write_html(tmp_path / "ours.html")
    figure.layout.modebar = None
    figure.write_html(tmp_path / "usual.html")
    ours, usual = (buttons(visit((tmp_path / f"{name}.html").as_uri(), offline=True)) for name in ("ours", "usual"))
    assert usual - ours == {"Share chart..."}


def test_a_page_has_only_its_own_two_buttons(server, visit):
    tab = visit(f"{server.url}/?data=Simulation+2&view=Contour")
    assert buttons(tab) == {"Download plot as a PNG", "Reset axes"}
