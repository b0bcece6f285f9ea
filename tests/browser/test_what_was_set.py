"""A page never loses or misstates what the user set."""

from streamlit.proto.WidgetStates_pb2 import WidgetState

from tests.browser.protocol import Visit

QUICK = "estimators=nIPW&bootstraps=20"
STROKE = f"{QUICK}&data=Example:+stroke+against+bleeding"


def test_a_request_that_was_on_its_way_does_not_pass_for_the_users_choice(server):
    with Visit(server.url, query=f"{STROKE}&stroke_weight1=0") as visit:
        stale = WidgetState(id=visit.widget("button_group", "Outcome shown").id)
        stale.string_array_value.data.append("stroke")
        visit.slide("is as bad", 1.5)
        net = visit.alt("surface")
        visit.run(stale)
        assert visit.alt("surface") == net and "measure" not in visit.query

        visit.type_number("predicted risk", 10)
        stale = WidgetState(id=visit.widget("text_input", "predicted risk").id, string_value="10")
        visit.click("Back to the peak")
        visit.run(stale)
        assert "psi" not in visit.query
