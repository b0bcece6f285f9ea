"""The dashboard with instruments: it counts calls and live objects, lists files written, and can be broken."""

import collections
import gc
import itertools
import json
import operator
import os
import sys
import time
from pathlib import Path

import streamlit as st
from streamlit.runtime import get_instance

from dtr_core.study import timing
from pages.results import cache, view
from pages.site import visit
from pages.site.frame import run_app
from tests.browser.harness import wait_until


@st.cache_resource
def instruments():
    calls, written = collections.Counter(), []

    def counted(function):
        def wrapper(*arguments, **options):
            calls[function.__name__] += 1
            if "slow" in st.query_params:  # The fit lasts until the test lets it go on.
                wait_until(Path("go on").exists)
            return function(*arguments, **options)

        return wrapper

    def watch(event, details):
        if event == "open" and isinstance(details[0], str) and details[2] & (os.O_WRONLY | os.O_RDWR):
            written.append(details[0])

    resolving = sys.modules["dtr_core.evaluation.resolve"]
    answering = sys.modules["dtr_core.answers.answer"]
    view.window_tables = counted(view.window_tables)
    view.fit_study = resolving.fit_study = counted(view.fit_study)
    answering.searcher_of = resolving.searcher_of = counted(resolving.searcher_of)
    sys.addaudithook(watch)
    # Nothing may be freed by a collection that the site did not ask for.
    gc.disable()
    return calls, written, view.compute_surfaces, timing._trial


def fail(*arguments):
    raise KeyError(" ".join(["Jane", "Doe"]))


calls, written, compute_surfaces, trial = instruments()
if "census" in st.query_params:
    visit.end_those_due(time.time())
    away = sum(not get_instance().is_active_session(each.session_id) for each in visit.open_visits())
    visit.end_those_due(time.time() + float(st.query_params.get("later", 0)))
    kinds = (
        "Upload",
        "Table",
        "Cohort",
        "Fit",
        "Surface",
        "WindowTable",
        "Answer",
        "Bootstrap",
        "UploadedFileRec",
        "UploadedFile",
    )
    # All in C, so no other thread runs while the list holds every object: it would shield them from a collection.
    types = list(map(type, itertools.chain.from_iterable(map(operator.call, [gc.get_objects]))))
    alive = collections.Counter(t.__name__ for t in types if t.__name__ in kinds and "plotly" not in t.__module__)
    alive += collections.Counter(
        downloads=len(get_instance().media_file_mgr._deferred_callables) * ("all" in st.query_params)
    )
    files = [name for name in written if name != os.devnull and "__pycache__" not in name]
    st.text(json.dumps({"calls": calls, "alive": alive, "written": files, "away": away}))
    if "reset" in st.query_params:
        calls.clear()
        for left_over in visit.open_visits():
            left_over.end("The next test has begun.")
        st.cache_data.clear()
        cache._shared_objects.clear()
        gc.collect()
else:
    view.compute_surfaces = fail if "break" in st.query_params else compute_surfaces
    timing._trial = (lambda *arguments: (10.0, 0.0, 0.0)) if "slow_machine" in st.query_params else trial
    run_app()
