"""Sign-in against a real provider, and a real reverse proxy."""

import json
import os
import shutil
import subprocess
import sys
import uuid

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from dtr_core.analysis import analysis_to_toml
from dtr_core.cohort.suggestions import example_analysis, example_study
from pages.site import access
from pages.site.access import is_allowed
from pages.site.links import TITLES
from tests.browser.harness import Server, answers, free_port, running, wait_until
from tests.browser.protocol import Visit
from tests.support import ROOT, require

AUTH = """[auth]
redirect_uri = "{site}/oauth2callback"
cookie_secret = "a secret for this test alone, long enough to sign with"
client_id = "dtr"
client_secret = "test"
server_metadata_url = "{provider}/.well-known/openid-configuration"
"""
ACCESS = '[access]\nallow = ["@clinic.example", "guest@other.example"]\n'
# With its groups, this member's token has over 8 KB.
MEMBER = {
    "sub": "doctor@clinic.example",
    "email": "doctor@clinic.example",
    "groups": [str(uuid.uuid5(uuid.NAMESPACE_OID, str(n))) for n in range(160)],
}


@pytest.fixture(scope="module")
def provider():
    port = free_port()
    with running(
        [
            sys.executable,
            "-m",
            "oidc_provider_mock",
            "--port",
            port,
            "--host",
            "127.0.0.1",
            "--user-claims",
            json.dumps(MEMBER),
        ],
        stderr=subprocess.DEVNULL,
    ):
        wait_until(lambda: answers(f"http://127.0.0.1:{port}/.well-known/openid-configuration"))
        yield f"http://127.0.0.1:{port}"


@pytest.fixture(scope="module")
def site(provider, tmp_path_factory):
    """The dashboard with sign-in, under a prefix, behind nginx with the documented settings."""
    nginx = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
    require(nginx, "nginx is not installed")
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    url = f"http://127.0.0.1:{port}/dtr"
    with Server("--prefix", "dtr", prefix="/dtr", secrets=AUTH.format(site=url, provider=provider) + ACCESS) as server:
        location = (ROOT / "docs" / "nginx.conf").read_text().replace("8501", str(server.port))
        temporary = "".join(
            f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        block = f"http {{ access_log off; {temporary} server {{ listen 127.0.0.1:{port};\n{location} }} }}"
        (folder / "nginx.conf").write_text(f"daemon off; pid {folder}/pid; events {{}} {block}")
        with running([nginx, "-c", folder / "nginx.conf", "-e", folder / "errors"]):
            wait_until(lambda: answers(f"{url}/_stcore/health"))
            yield url


def sign_in(tab, address):
    tab.page.get_by_role("button", name="Sign in").click()
    tab.page.locator("input[name=sub]").fill(address)
    tab.page.get_by_role("button", name="Authorize").click()
    tab.page.wait_for_url("**/dtr/**")
    return tab.idle()


def test_a_member_signs_in_and_works_behind_the_proxy(site, visit):
    tab = sign_in(visit(f"{site}/weights").says("for its department's members"), "doctor@clinic.example")
    assert sum(len(cookie["value"]) for cookie in tab.page.context.cookies()) > 8192 * 4 / 3  # In Base64.
    assert tab.open(f"{site}/?view=Contour&estimators=nIPW").heights("nIPW").size == 71 * 81
    tab.open(f"{site}/your_study").upload("Data", "patients.csv", example_study())
    tab.upload("A saved analysis", "a.toml", analysis_to_toml(example_analysis()).encode()).click("Show the answer")
    assert tab.download("All the surfaces").count(b"\n") == 3 * 37 + 1
    tab.page.get_by_role("button", name="Sign out").click()
    # The page empties before the browser has been to the address that ends the sign-in.
    wait_until(lambda: not any("_streamlit_user" in cookie["name"] for cookie in tab.page.context.cookies()), 30)
    expect(tab.page.locator(".dtr-chart")).to_have_count(0)
    tab.open(site + "/").says("for its department's members")


def test_a_stranger_who_signs_in_is_refused(site, visit):
    tab = sign_in(visit(f"{site}/"), "doctor@notclinic.example").says("may not use the site")
    expect(tab.open(f"{site}/data").says("may not use the site").page.get_by_test_id("stSidebar")).to_have_count(0)


def assert_shut(visit, words):
    assert words in visit.text
    assert not visit.charts and not visit.elements("slider") and not visit.elements("file_uploader")


@pytest.mark.parametrize("page", TITLES)
def test_a_direct_link_as_the_first_request_meets_the_door(provider, page):
    with Server(secrets=AUTH.format(site=provider, provider=provider) + ACCESS) as server:
        with Visit(server.url, page) as visit:
            assert_shut(visit, "for its department's members")
        assert not server.workers


def test_a_broken_configuration_shuts_the_door(provider):
    whole = AUTH.format(site=provider, provider=provider) + ACCESS
    broken = [
        whole.replace(ACCESS, ""),
        whole.replace("client_id", "clientid"),
        whole.replace("[auth]", "[auht]").replace("[access]", "[acess]"),
        whole.replace('"]', '"'),
        ACCESS,
        whole + 'tennant = "a"',
        whole.replace(ACCESS, "[access]\nallow = []"),
    ]
    with Server(secrets=broken[0]) as server:
        for secrets in broken:
            (server.folder / ".streamlit" / "secrets.toml").write_text(secrets)
            with Visit(server.url) as visit:
                assert_shut(visit, "the site is closed")
        assert "lacks client_id" in server.log and "long enough" not in server.log
    with Server(env={"DTR_REQUIRE_SIGN_IN": "1"}) as server, Visit(server.url, "data") as visit:
        assert_shut(visit, "the site is closed")


@pytest.mark.parametrize(
    ("user", "admitted"),
    [
        ({"email": "Doctor@Clinic.example"}, True),
        ({"email": "guest@other.example", "email_verified": True}, True),
        ({"email": "doctor@clinic.example", "email_verified": False}, False),
        ({"email": "another@other.example"}, False),
        ({"email": "doctor@clinic.example.elsewhere.example"}, False),
        ({"email": "doctor@clinic.example@elsewhere.example"}, False),
        ({}, False),
    ],
)
def test_the_allow_list(user, admitted):
    assert is_allowed(user, ["@clinic.example", "guest@other.example"]) == admitted


@pytest.mark.parametrize(
    ("user", "policy", "admitted"),
    [
        ({"email": "doctor@clinic.example", "tid": "OURS"}, {"tenant": "ours"}, True),
        ({"email": "doctor@clinic.example", "tid": "theirs"}, {"tenant": "ours"}, False),
        ({"email": "doctor@clinic.example"}, {"tenant": "ours"}, False),
        ({"email": "doctor@clinic.example", "roles": ["guest"]}, {"claim": "roles"}, False),
        ({"roles": ["guest", "Analyst"]}, {"claim": "roles"}, True),
        ({"upn": "doctor@clinic.example"}, {"claim": "upn"}, True),
    ],
)
def test_a_named_claim_and_a_pinned_tenant(user, policy, admitted):
    assert is_allowed(user, ["@clinic.example", "analyst"], **policy) == admitted


def test_an_address_taken_unverified_is_logged_once_and_without_the_address(caplog):
    access._warn_of_unverified_addresses.cache_clear()
    assert is_allowed({"email": "a@clinic.example", "email_verified": True}, ["@clinic.example"]) and not caplog.text
    assert all(is_allowed({"email": "a@clinic.example"}, ["@clinic.example"]) for _ in range(2))
    assert caplog.text.count("did not mark as verified") == 1 and "a@clinic" not in caplog.text


# The command, with any file that spills and any look-up of this machine's address noted in the log, never made.
WATCHED = """
import sys, tempfile, streamlit.net_util as net
from dtr_core.cli import main
net._make_blocking_http_get = lambda *a, **k: print("LOOKED UP", flush=True)
net.get_internal_ip = lambda: None
tempfile.SpooledTemporaryFile.rollover = lambda self: print("SPILLED", flush=True)
main(sys.argv[1:])
"""


def test_the_server_is_hardened_before_its_first_page():
    with Server(command=[sys.executable, "-c", WATCHED, "--port", "{port}"]) as server:
        with pytest.raises(InvalidStatus):
            connect(f"ws{server.url[4:]}/_stcore/stream", origin="http://elsewhere.example", proxy=None)
        with Visit(server.url, "learn", "lesson=Glossary") as visit:
            visit.send_file("large.csv", b"1" * 3 * 2**20)
        assert "LOOKED UP" not in server.log and "SPILLED" not in server.log
