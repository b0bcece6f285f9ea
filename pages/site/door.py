"""What a visitor meets before the pages: signing in and out, and being told why they cannot go on."""

import logging
import os
import time
from dataclasses import asdict

import streamlit as st
from streamlit.web.server.starlette.starlette_app_utils import decode_xsrf_token_string
from streamlit.web.server.starlette.starlette_server_config import XSRF_COOKIE_NAME

from pages.site import tab
from pages.site.access import BrokenSignIn, Policy, is_allowed, read_policy
from pages.site.hardening import PROVIDER_DOWN
from pages.site.sign_in import RUN_OUT, SIGNED_OUT, SignIn, revoke
from pages.site.visit import begun_visit, current_visit, empty_session, open_visits

_LOG = logging.getLogger("dtr_explorer")
_REFUSED = "This account may not use the site. Ask its administrator, or sign in with another account."
_WELCOME = "This site is for its department's members."


def admit() -> bool:
    """Whether this visitor may see the pages. If not, their visit ends, and it shows the door."""
    required = os.environ.get("DTR_REQUIRE_SIGN_IN", "").lower() not in ("", "0", "false", "no")
    try:
        policy = read_policy(st.get_option("secrets.files"), required)
    except BrokenSignIn as fault:
        _LOG.error("Sign-in is broken, so nobody is let in: %s.", fault)
        st.error("Sign-in is not set up correctly, so the site is closed. Please tell its administrator.")
        return False
    visit = begun_visit()
    if policy is None:
        if visit and visit.ended:  # Its browser came back just as it was given up.
            st.session_state.clear()
        return True
    sign_in = _sign_in(policy.sign_in_hours)
    reason = (visit and visit.ended) or _why_not(sign_in, policy, is_entering=visit is None)
    if not reason:
        current_visit().sign_in = sign_in
        return True
    if visit:
        visit.end(reason)
        empty_session()
    _show_door(reason, policy)
    return False


def _sign_in(hours: float) -> SignIn:
    """All of a browser's tabs share the secret inside its XSRF cookie."""
    browser, _ = decode_xsrf_token_string(st.context.cookies.get(XSRF_COOKIE_NAME, ""))
    return SignIn.of(st.user.to_dict(), browser, hours)


def _why_not(sign_in: SignIn, policy: Policy, is_entering: bool) -> str | None:
    if not st.user.get("is_logged_in"):
        return _WELCOME
    if over := sign_in.why_over(time.time(), is_entering):
        return over
    rules = asdict(policy)
    del rules["sign_in_hours"]
    return None if is_allowed(st.user.to_dict(), **rules) else _REFUSED


def _show_door(reason: str, policy: Policy) -> None:
    st.title("DTR Explorer", anchor=False)
    if reason == _REFUSED:
        st.error(reason)
        st.button("Sign out", on_click=_sign_out)
    else:
        st.write(reason)
        if PROVIDER_DOWN in st.query_params:
            st.error("The sign-in service did not answer. Try again in a moment, or tell this site's administrator.")
        if st.button("Sign in", type="primary"):
            st.login()
        hours = policy.sign_in_hours
        st.caption(f"A sign-in lasts at most {hours:g} hour{'s' * (hours != 1)}. Uploads are cleared when it ends.")
    if reason != RUN_OUT:  # Whoever comes next may be someone else.
        tab.forget()


def _sign_out() -> None:
    own = _sign_in(0)
    visits = [visit for visit in open_visits() if visit.sign_in and own.shares_a_browser(visit.sign_in)]
    for visit in visits:
        visit.end(SIGNED_OUT)
    # Only now, or the watcher could end this visit first, and its new run would drop the way to the provider.
    revoke([own, *(visit.sign_in for visit in visits if visit.sign_in)])
    st.logout()


def offer_sign_out() -> None:
    if sign_in := current_visit().sign_in:
        minutes = max(round((sign_in.ends - time.time()) / 60), 1)
        left = f"{minutes // 60} h {minutes % 60} min".removeprefix("0 h ")
        words = f"This clears your data from all of this browser's tabs. Otherwise the sign-in ends in {left}."
        st.sidebar.button("Sign out", "sign_out", words, _sign_out, type="tertiary")
