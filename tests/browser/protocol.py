"""A visit over Streamlit's own websocket protocol: all that a browser asks of the server, without the drawing."""

import base64
import json
import socket
import time
import uuid
from urllib.parse import urlsplit

import numpy as np
import requests
from streamlit.components.v2.bidi_component.main import _make_trigger_id
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.proto.WidgetStates_pb2 import WidgetState
from websockets.frames import CloseCode
from websockets.sync.client import connect

from pages.widgets.glossary import tab_label
from tests.browser.harness import PATIENCE

_CONTROLS = {"file_uploader", "button", "download_button", "radio", "selectbox", "multiselect", "checkbox"}
_CONTROLS |= {"text_input"}


def decoded(array):
    return np.frombuffer(base64.b64decode(array["bdata"]))


def new_browser():
    """A jar of cookies, which several visits may share."""
    browser = requests.Session()
    browser.trust_env = False
    return browser


def census(server, query=""):
    """Of the watched server. With later=N, its visits are first treated as if N seconds had passed."""
    with Visit(server.url, query=f"census=1&{query}") as visit:
        return json.loads(visit.elements("text")[0].body)


class Visit:
    def __init__(self, url, page="", query="", browser=None):
        """With a `browser`, it sends that one's cookies and its origin, as a page on this machine would."""
        self.url, self.page, self.query = url, page, query
        self._http = browser or new_browser()
        self._is_local = browser is not None
        self._session = self.redirect = ""
        self.connect()
        self._states, self._elements, self._fragment = {}, {}, ""
        # `within` narrows the widgets to those whose key holds it.
        self._folds, self._page_hash, self.within = {}, "", ""
        self.run()

    def connect(self):
        """A second time, it resumes its session and, like a browser, asks for no run."""
        self._http.get(f"{self.url}/_stcore/health", timeout=PATIENCE)
        cookies = self._http.cookies.get_dict()
        self._socket = connect(
            f"ws{self.url[4:]}/_stcore/stream",
            subprotocols=["streamlit", cookies["_streamlit_xsrf"], *filter(None, [self._session])],
            origin=f"http://{urlsplit(self.url).netloc}" if self._is_local else None,
            additional_headers={"Cookie": "; ".join(f"{name}={value}" for name, value in cookies.items())},
            max_size=None,
            proxy=None,
            max_queue=None,
            open_timeout=PATIENCE,
            ping_interval=None,
        ).__enter__()

    def lose_connection(self):
        self._socket.socket.shutdown(socket.SHUT_RDWR)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._socket.close(CloseCode.GOING_AWAY)

    def request(self, *once, fragment=""):
        message = BackMsg()
        state = message.rerun_script
        state.query_string, state.page_name, state.fragment_id = self.query, self.page, fragment
        state.page_script_hash = self._page_hash
        state.widget_states.widgets.extend([*self._states.values(), *once])
        self._socket.send(message.SerializeToString())

    def run(self, *once, fragment=""):
        """Seconds from the request until the script has finished."""
        start = time.perf_counter()
        self.request(*once, fragment=fragment)
        self.follow_run()
        return time.perf_counter() - start

    def follow_run(self):
        """To its end. The server may have started it unasked."""
        while True:
            reply = self._receive()
            if reply.HasField("script_finished") and reply.script_finished != ForwardMsg.FINISHED_EARLY_FOR_RERUN:
                return

    def until(self, shown):
        """Follows a run that has been requested, up to the moment that something is shown."""
        while not shown():
            self._receive()

    def poll(self):
        """What the browser does each second while a job runs."""
        return self.run(fragment=self._fragment)

    def _receive(self):
        reply = ForwardMsg.FromString(self._socket.recv(timeout=PATIENCE))
        if reply.delta.HasField("add_block"):
            self._elements.pop(tuple(reply.metadata.delta_path), None)
        if reply.HasField("new_session"):
            self._session, self.config = reply.new_session.initialize.session_id, reply.new_session.config
            if not reply.metadata.run.fragment_ids:
                self._elements, self._fragment = {}, ""
                self._shut = set()
            self._elements = {path: kept for path, kept in self._elements.items() if not kept.fragment_id}
        elif reply.HasField("auth_redirect"):
            self.redirect = f"http://{urlsplit(self.url).netloc}{reply.auth_redirect.url}"
        elif reply.HasField("auto_rerun"):
            self._fragment = reply.auto_rerun.fragment_id
        elif reply.HasField("navigation"):
            pages = {page.page_script_hash: page.url_pathname for page in reply.navigation.app_pages}
            self._page_hash = reply.navigation.page_script_hash
            self.page = pages.get(self._page_hash, self.page)
        elif reply.delta.HasField("new_element"):
            place = tuple(reply.metadata.delta_path)
            if reply.delta.new_element.HasField("empty"):  # It takes the place of all that was inside.
                self._elements = {path: kept for path, kept in self._elements.items() if path[: len(place)] != place}
            self._elements[place] = reply.delta
            self._follow(reply.delta.new_element)
        elif reply.delta.add_block.HasField("expandable"):
            self._folds[reply.delta.add_block.expandable.label] = reply.delta.add_block.expandable.id
            if not reply.delta.add_block.expandable.expanded:
                self._shut.add(tuple(reply.metadata.delta_path))
        elif reply.delta.add_block.HasField("tab_container"):
            self._tabs = reply.delta.add_block.tab_container.id
        return reply

    def _follow(self, element):
        """As a browser does, it takes the values that the server sets, and the tab's address and memory."""
        content = getattr(element, element.WhichOneof("type"))
        if getattr(content, "set_value", False):
            self._states.pop(content.id, None)
        if element.HasField("bidi_component") and "settings" in (tab := json.loads(content.json)):
            self.query = tab.get("link", self.query)
            self.memory = tab["settings"]

    def elements(self, kind):
        ordered = (delta.new_element for _, delta in sorted(self._elements.items()))
        return [getattr(element, kind) for element in ordered if element.WhichOneof("type") == kind]

    @property
    def controls_in_view(self):
        """How many the page shows at first. A shut fold counts as one."""

        def in_view(path):
            return path[0] == 0 and not any(path[:depth] in self._shut for depth in range(len(path)))

        kinds = [delta.new_element.WhichOneof("type") for path, delta in self._elements.items() if in_view(path)]
        return sum(kind in _CONTROLS for kind in kinds) + sum(map(in_view, self._shut))

    def widget(self, kind, label):
        found = [widget for widget in self.elements(kind) if label in widget.label.replace("\\", "")]
        found = [widget for widget in found if self.within in widget.id]
        assert found, f"No {kind} “{label}” on a page that says: {self.text}"
        return min(found, key=lambda widget: widget.label != label)

    @property
    def text(self):
        bodies = [element.body for kind in ("heading", "markdown", "alert", "html") for element in self.elements(kind)]
        bodies = [body for body in bodies if not body.startswith("<style>")]
        return (
            " ".join([*bodies, *(bar.text for bar in self.elements("progress"))])
            .replace("\\", "")
            .replace("\u2060", "")
        )

    @property
    def errors(self):
        alerts = [alert.body.replace("\\", "") for alert in self.elements("alert") if alert.format == alert.ERROR]
        return alerts + [exception.type or "exception" for exception in self.elements("exception")]

    @property
    def charts(self):
        data = [json.loads(component.json) for component in self.elements("bidi_component")]
        return {
            chart["name"]: {name: panel and json.loads(panel) for name, panel in chart["panels"]}
            for chart in data
            if "panels" in chart
        }

    def slide(self, label, value):
        state = WidgetState(id=self.widget("slider", label).id)
        state.double_array_value.data.append(value)
        return self._set(state)

    def choose(self, label, option):
        return self._set(WidgetState(id=self.widget("selectbox", label).id, string_value=option))

    def answer(self, label, option):
        return self._set(WidgetState(id=self.widget("radio", label).id, string_value=option))

    def describe(self, outcome, treatment, columns, goal="Lower is better", randomised="No, it is routine care"):
        """The form's questions, in their order."""
        self.answer("decided by chance", randomised)
        self.choose("Outcome column", outcome)
        self.answer("better" if "better" in goal else "good or bad", goal)
        self.choose("Treatment column", treatment)
        self.choose_many("Decide by", columns)

    def choose_many(self, label, options):
        state = WidgetState(id=self.widget("multiselect", label).id)
        state.string_array_value.data.extend(options)
        return self._set(state)

    def type_number(self, label, value):
        return self.type_text(label, str(value))

    def press(self, option):
        """A segment of a segmented control, or a toggle."""
        option = tab_label(option)
        for group in self.elements("button_group"):
            if option in [each.content for each in group.options]:
                state = WidgetState(id=group.id)
                state.string_array_value.data.append(option)
                return self._set(state)
        return self._set(WidgetState(id=self.widget("checkbox", option).id, bool_value=True))

    def download(self, label):
        return self.fetch(self.make_file(self.widget("download_button", label))).content

    def fetch(self, address):
        return self._http.get(self.url + address, timeout=PATIENCE)

    def make_file(self, button):
        """The first half of a download, which gives the file's address."""
        message = BackMsg()
        request = message.backend_operation_request
        request.request_id, request.session_id = uuid.uuid4().hex, self._session
        request.deferred_file.file_id = button.deferred_file_id
        self._socket.send(message.SerializeToString())
        while not (reply := self._receive()).HasField("backend_operation_response"):
            pass
        assert not reply.backend_operation_response.error_msg
        return reply.backend_operation_response.deferred_file.url

    def alt(self, name):
        charts = (json.loads(component.json) for component in self.elements("bidi_component"))
        return next(chart["alt"] for chart in charts if chart.get("name") == name)

    def heights(self, panel, chart="surface"):
        if list(self.charts[chart]) == ["nAIPW"] != [panel]:  # The page opens on the answer's own estimator.
            self.press(panel)
        trace = self.charts[chart][panel]["data"][0]
        return decoded(trace.get("z", trace["y"]))

    def restore(self, memory):
        """What a reloaded tab hands back."""
        (tab,) = (each for each in self.elements("bidi_component") if "link" in json.loads(each.json))
        events = json.dumps([{"event": "found", "value": memory}])
        return self.run(WidgetState(id=_make_trigger_id(tab.id, "events"), json_trigger_value=events))

    def unfold(self, label):
        return self._set(
            WidgetState(id=next(id for title, id in self._folds.items() if label in title), bool_value=True)
        )

    def open_tab(self, label):
        return self._set(WidgetState(id=self._tabs, string_value=label))

    def _set(self, state):
        self._states[state.id] = state
        return self.run()

    def type_text(self, label, text):
        return self._set(WidgetState(id=self.widget("text_input", label).id, string_value=text))

    def tick(self, label, on):
        return self._set(WidgetState(id=self.widget("checkbox", label).id, bool_value=on))

    def click(self, label):
        return self.run(WidgetState(id=self.widget("button", label).id, trigger_value=True))

    @property
    def _in_sidebar(self):
        ordered = (delta.new_element for path, delta in self._elements.items() if path[0] == 1)
        return {getattr(getattr(element, element.WhichOneof("type")), "id", None) for element in ordered}

    def go(self, page):
        self._page_hash = ""
        self.page, self._states = page, {id: state for id, state in self._states.items() if id in self._in_sidebar}
        return self.run()

    def send_file(self, name, content):
        request = BackMsg()
        request.file_urls_request.request_id, request.file_urls_request.session_id = uuid.uuid4().hex, self._session
        request.file_urls_request.file_names.append(name)
        self._socket.send(request.SerializeToString())
        while not (reply := self._receive()).HasField("file_urls_response"):
            pass
        urls = reply.file_urls_response.file_urls[0]
        headers = {"X-Xsrftoken": self._http.cookies.get("_streamlit_xsrf", "")}
        self._http.put(
            self.url + urls.upload_url, files={"file": (name, content)}, headers=headers, timeout=PATIENCE
        ).raise_for_status()
        return urls

    def upload(self, label, name, content):
        urls = self.send_file(name, content)
        state = WidgetState(id=self.widget("file_uploader", label).id)
        state.file_uploader_state_value.uploaded_file_info.add(
            name=name, size=len(content), file_id=urls.file_id, file_urls=urls
        )
        return self.run(state)
