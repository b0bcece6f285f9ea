"""Sign-in against a provider that speaks the whole protocol, and a real reverse proxy."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
import uuid
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect
from streamlit.web.server.starlette.starlette_app_utils import create_signed_value
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from dtr_core.analysis import analysis_to_toml
from dtr_core.cli import main
from dtr_core.commands import serve
from dtr_core.simulations.example_file import example_analysis, example_study
from pages.site.access import BrokenSignIn, is_allowed, read_policy
from pages.site.navigation import TITLES
from tests.browser.harness import PATIENCE, Server, answers, free_port, running, wait_until
from tests.browser.protocol import Visit, census, new_browser
from tests.browser.provider import providing
from tests.support import ROOT, require

SECRET = "a secret for this test alone, long enough to sign with"
AUTH = f"""[auth]
redirect_uri = "{{site}}/oauth2callback"
cookie_secret = "{SECRET}"
client_id = "dtr"
client_secret = "test"
server_metadata_url = "{{provider}}/.well-known/openid-configuration"
"""
ACCESS = '[access]\nallow = ["@clinic.example", "guest@other.example"]\n'


def member(groups):
    """With 200 groups, the token has over 8 KB."""
    address, ids = f"in{groups}@clinic.example", [str(uuid.uuid5(uuid.NAMESPACE_OID, str(n))) for n in range(groups)]
    return {"sub": address, "email": address, "email_verified": True, "groups": ids}


# What is wrong with a member's token that must not let them in.
UNSOUND = {
    "for another site": {"aud": ["another"]},
    "from another issuer": {"iss": "https://elsewhere.example"},
    "of another sign-in": {"nonce": "another"},
    "expired": {"exp": 1},
}
USERS = [
    member(200),
    member(400),
    {"sub": "stranger", "email": "doctor@notclinic.example", "email_verified": True},
    {"sub": "unmarked", "email": "doctor@clinic.example"},
    *(member(0) | {"sub": fault} | claims for fault, claims in UNSOUND.items()),
]


@pytest.fixture(scope="module")
def provider():
    with providing(USERS) as url:
        yield url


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


def sign_in(tab, site, address):
    tab.page.get_by_role("button", name="Sign in").click()
    tab.page.locator("input[name=sub]").fill(address)
    tab.page.get_by_role("button", name="Authorize").click()
    tab.page.wait_for_url(f"{site}/**")
    return tab


def signed_in(site, user):
    """A browser that has been through the provider, without the drawing."""
    browser = new_browser()
    with Visit(site, browser=browser) as door:
        door.click("Sign in")
    browser.post(browser.get(door.redirect, timeout=PATIENCE).url, {"sub": user}, timeout=PATIENCE).raise_for_status()
    return browser


def assert_is_signed_out(address_at_provider, cookies):
    assert len(parse_qs(urlsplit(address_at_provider).query)["id_token_hint"][0]) > 8192
    assert not any("_streamlit_user" in name for name in cookies)


def test_a_token_of_200_groups_is_kept_for_signing_out(site):
    browser = signed_in(site, "in200@clinic.example")
    with Visit(site, "your_study", browser=browser) as visit:
        visit.click("Sign out")
    assert_is_signed_out(browser.get(visit.redirect, timeout=PATIENCE).url, browser.cookies.keys())


def test_a_member_works_behind_the_proxy_and_signs_out_of_every_tab(site, visit):
    tab = sign_in(visit(f"{site}/weights").says("for its department's members"), site, "in400@clinic.example")
    assert sum(len(cookie["value"]) for cookie in tab.page.context.cookies()) > 8192 * 4 / 3  # In Base64.
    assert tab.open(f"{site}/?view=Contour&estimators=nIPW").heights("nIPW").size == 71 * 81
    tab.go("Your study").upload("Data", "patients.csv", example_study())
    tab.upload("A saved analysis", "a.toml", analysis_to_toml(example_analysis()).encode()).click("Show the answer")
    assert tab.download("All the surfaces").count(b"\n") == 37 + 1
    assert tab.page.evaluate("sessionStorage['dtr-explorer-settings']")

    other = visit(f"{site}/your_study")
    with other.page.expect_request("**/oauth2/end_session*") as ending:
        other.page.get_by_role("button", name="Sign out").click()
    other.page.wait_for_url("**/oauth2/end_session*")
    assert_is_signed_out(ending.value.url, [cookie["name"] for cookie in other.page.context.cookies()])
    expect(tab.says("You have signed out").page.locator(".dtr-chart")).to_have_count(0)
    expect(tab.page.get_by_test_id("stSidebarUserContent").filter(has_text=re.compile(r"\S"))).to_have_count(0)
    tab.page.wait_for_function("!sessionStorage['dtr-explorer-settings']", polling=50)
    other.page.goto(site + "/")
    other.says("for its department's members")


@pytest.mark.parametrize("user", ["stranger", "unmarked"])
def test_a_stranger_or_an_unmarked_address_is_refused(site, user):
    browser = signed_in(site, user)
    for page in ("", "data"):
        with Visit(site, page, browser=browser) as visit:
            assert_shut(visit, "may not use the site")
            assert not visit._in_sidebar


@pytest.mark.parametrize("fault", UNSOUND)
def test_an_unsound_token_gives_no_cookie(site, fault):
    assert "_streamlit_user" not in signed_in(site, fault).cookies


def holding(server, issued_ago=0, expires_in=3600, browser=None, **claims):
    """A browser with the cookie that Streamlit writes for a member's token."""
    now = int(time.time())
    token = member(0) | {"iat": now - issued_ago, "exp": now + expires_in, "nonce": uuid.uuid4().hex} | claims
    cookie = json.dumps(token | {"origin": server.url, "is_logged_in": True, "provider": "default"})
    browser = browser or new_browser()
    browser.cookies.set("_streamlit_user", create_signed_value(SECRET, "_streamlit_user", cookie).decode())
    return browser


def with_patients(server, browser):
    visit = Visit(server.url, "your_study", browser=browser)
    visit.upload("Data", "patients.csv", example_study())
    assert "has 400 rows" in visit.text
    return visit


@pytest.fixture
def guarded(watched):
    watched.set_secrets(AUTH.format(site=watched.url, provider=watched.url) + ACCESS + "sign_in_hours = 2")
    return watched


def test_signing_out_frees_all_of_a_browsers_visits_and_nobody_elses(guarded):
    browser = holding(guarded)
    with with_patients(guarded, browser) as earlier, with_patients(guarded, holding(guarded)) as elsewhere:
        with with_patients(guarded, holding(guarded, browser=browser)) as offline:  # After signing in again.
            offline.lose_connection()
        with Visit(guarded.url, "your_study", browser=browser) as leaving:
            leaving.click("Sign out")
        earlier.follow_run()
        assert_shut(earlier, "You have signed out")
        wait_until(lambda: census(guarded)["alive"]["Upload"] == 1, "both uploads to be freed")
        elsewhere.run()
        assert "has 400 rows" in elsewhere.text and "400" not in earlier.text
    with Visit(guarded.url, "your_study", browser=browser) as with_a_copy_of_the_cookie:
        assert_shut(with_a_copy_of_the_cookie, "You have signed out")


def come_back(server, visit):
    visit.lose_connection()
    wait_until(lambda: census(server)["away"], "the loss to be seen")
    visit.connect()
    visit.run()


def test_an_older_tab_keeps_its_upload_after_a_second_sign_in_until_its_own_hours_end(guarded):
    browser = holding(guarded, issued_ago=3600)
    with with_patients(guarded, browser) as older:
        holding(guarded, browser=browser)
        come_back(guarded, older)
        assert "has 400 rows" in older.text
        wait_until(lambda: census(guarded, "later=3600")["alive"] == {}, "the upload to be freed")
        older.follow_run()
        assert_shut(older, "Your sign-in has run out")


@pytest.mark.parametrize("claims", [{"sub": "a colleague"}, {"iss": "another"}, {"issued_ago": 120}])
def test_only_the_same_persons_later_sign_in_resumes_a_visit(guarded, claims):
    browser = holding(guarded, issued_ago=60)
    with with_patients(guarded, browser) as older:
        holding(guarded, browser=browser, **claims)
        come_back(guarded, older)
        assert "400" not in older.text and older.widget("file_uploader", "Data")


def test_a_sign_in_ends_after_the_owners_hours_and_an_expired_token_does_not_enter(guarded):
    for browser in (holding(guarded, expires_in=-1), holding(guarded, issued_ago=2 * 3600)):
        with Visit(guarded.url, "your_study", browser=browser) as visit:
            assert_shut(visit, "Your sign-in has run out")
            assert "lasts at most 2 hours" in visit.text and visit.widget("button", "Sign in")
    with with_patients(guarded, holding(guarded, expires_in=600)) as idle:
        assert "Upload" in census(guarded, "later=3600")["alive"]
        wait_until(lambda: census(guarded, "later=7200")["alive"] == {}, "the upload to be freed")
        idle.follow_run()
        assert_shut(idle, "Your sign-in has run out")
        idle.click("Sign in")
        assert "/auth/login" in idle.redirect


def test_with_the_provider_down_both_ways_lead_back_to_the_door(restarting):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        down = f"http://127.0.0.1:{silent.getsockname()[1]}"
        server = restarting.afresh(AUTH.format(site=restarting.url, provider=down) + ACCESS)
        with Visit(server.url, "your_study", browser=holding(server)) as inside:
            inside.click("Sign out")
        assert inside._http.get(inside.redirect, timeout=PATIENCE).url == f"{server.url}/"
        browser = new_browser()
        with Visit(server.url, browser=browser) as door:
            door.click("Sign in")
        back = browser.get(door.redirect, timeout=PATIENCE)
    with Visit(server.url, query=urlsplit(back.url).query, browser=browser) as door:
        assert back.ok and "did not answer" in door.errors[0] and door.widget("button", "Sign in")


def assert_shut(visit, words):
    assert words in visit.text
    assert not visit.charts and not visit.elements("slider") and not visit.elements("file_uploader")


def test_a_direct_link_as_the_first_request_meets_the_door(restarting):
    for page in TITLES:
        server = restarting.afresh(AUTH.format(site=restarting.url, provider=restarting.url) + ACCESS)
        with Visit(server.url, page) as visit:
            assert_shut(visit, "for its department's members")
        assert not server.workers, page


def test_a_broken_configuration_shuts_the_door(restarting):
    whole = AUTH.format(site=restarting.url, provider=restarting.url) + ACCESS
    broken = [
        whole.replace(ACCESS, ""),
        whole.replace("client_id", "clientid"),
        whole.replace("[auth]", "[auht]").replace("[access]", "[acess]"),
        whole.replace('"]', '"'),
        ACCESS,
        whole + 'tennant = "a"',
        whole + 'sign_in_hours = "8"',
        whole + "sign_in_hours = 0",
        whole.replace(ACCESS, "[access]\nallow = []"),
    ]
    server = restarting.afresh(broken[0])
    for secrets in broken:
        server.set_secrets(secrets)
        with Visit(server.url) as visit:
            assert_shut(visit, "the site is closed")
    assert "lacks client_id" in server.log and "long enough" not in server.log
    with Visit(restarting.afresh(env={"DTR_REQUIRE_SIGN_IN": "1"}).url, "data") as visit:
        assert_shut(visit, "the site is closed")


@pytest.mark.parametrize(
    ("user", "admitted"),
    [
        ({"email": "Doctor@Clinic.example", "email_verified": "true"}, True),
        ({"email": "doctor@clinic.example"}, False),
        ({"email": "guest@other.example", "email_verified": True}, True),
        ({"email": "doctor@clinic.example", "email_verified": False}, False),
        ({"email": "another@other.example", "email_verified": True}, False),
        ({"email": "doctor@clinic.example.elsewhere.example", "email_verified": True}, False),
        ({"email": "doctor@clinic.example@elsewhere.example", "email_verified": True}, False),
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
        ({"email": "doctor@clinic.example"}, {"trust_unmarked_email": True}, True),
        ({"email": "doctor@clinic.example", "email_verified": False}, {"trust_unmarked_email": True}, False),
        ({"email": "doctor@clinic.example", "email_verified": False, "tid": "ours"}, {"tenant": "ours"}, False),
        ({"roles": ["guest", "Analyst"]}, {"claim": "roles"}, True),
        ({"upn": "doctor@clinic.example"}, {"claim": "upn"}, True),
    ],
)
def test_a_named_claim_and_a_pinned_tenant(user, policy, admitted):
    assert is_allowed(user, ["@clinic.example", "analyst"], **policy) == admitted


GOOGLE = {"iss": "https://accounts.google.com", "email": "doctor@clinic.example", "email_verified": True}
OKTA = {"iss": "https://clinic.okta.example", "email": "doctor@clinic.example"}
ENTRA = {"tid": "ours", "email": "doctor@clinic.example"}
BY_GROUP = {"tenant": "ours", "claim": "groups"}


@pytest.mark.parametrize(
    ("user", "policy", "remedy"),
    [
        (GOOGLE | {"hd": "clinic.example"}, {}, None),
        (GOOGLE | {"hd": "clinic.example", "email": "doctor@ward.example"}, {}, None),
        (GOOGLE | {"hd": "clinic.example"}, {"claim": "hd"}, None),
        (GOOGLE | {"email": "guest@other.example"}, {}, None),
        (GOOGLE, {}, "hd claim"),
        (GOOGLE | {"iss": "accounts.google.com", "hd": "elsewhere.example"}, {}, "hd claim"),
        (OKTA, {}, "trust_unmarked_email = true"),
        (OKTA, {"tenant": "clinic"}, "remove tenant"),
        (OKTA, {"claim": "groups"}, "no groups claim"),
        (OKTA, {"trust_unmarked_email": True}, None),
        (ENTRA, {}, "pin your tenant"),
        (ENTRA | {"groups": ["ward"]}, BY_GROUP, None),
        (ENTRA | {"_claim_names": {"groups": "src1"}}, BY_GROUP, "past 200 groups"),
        (ENTRA | {"hasgroups": True}, BY_GROUP, "past 200 groups"),
    ],
)
def test_each_providers_token_is_admitted_or_else_its_remedy_is_logged(user, policy, remedy, caplog):
    assert is_allowed(user, ["clinic.example", "guest@other.example", "ward"], **policy) == (remedy is None)
    assert remedy in caplog.text if remedy else not caplog.text
    assert "doctor" not in caplog.text


def test_an_unmarked_address_is_logged_with_its_remedy_and_without_the_address(caplog):
    assert is_allowed({"email": "a@clinic.example", "email_verified": True}, ["@clinic.example"]) and not caplog.text
    assert not is_allowed({"email": "a@clinic.example"}, ["@clinic.example"])
    assert "no email_verified claim" in caplog.text and "trust_unmarked_email = true" in caplog.text
    assert "clinic" not in caplog.text


def test_unmarked_addresses_are_trusted_only_by_a_plain_true(tmp_path):
    def trusted(line):
        (tmp_path / "secrets.toml").write_text(AUTH + ACCESS + line)
        return read_policy([str(tmp_path / "secrets.toml")], required=False).trust_unmarked_email

    assert (trusted(""), trusted("trust_unmarked_email = true")) == (False, True)
    with pytest.raises(BrokenSignIn, match="true or false"):
        trusted('trust_unmarked_email = "false"')


def test_a_secrets_file_that_may_not_be_read_is_named_with_its_remedy(monkeypatch, capsys):
    def streamlit(*_, **__):  # Root can read any file, so the refusal is staged.
        raise PermissionError(13, "Permission denied", "secrets.toml")

    monkeypatch.setattr(serve, "runpy", SimpleNamespace(run_path=lambda _: {"apply": int}, run_module=streamlit))
    monkeypatch.setattr(sys, "argv", [])
    monkeypatch.setattr(os, "environ", dict(os.environ))
    assert main(["--port", str(free_port())]) == 2
    assert "Cannot read secrets.toml: Permission denied. Let the site's user read it" in capsys.readouterr().err


def test_the_server_is_hardened_before_its_first_page(restarting):
    server = restarting.afresh()
    with pytest.raises(InvalidStatus):
        connect(
            f"ws{server.url[4:]}/_stcore/stream", origin="http://elsewhere.example", proxy=None, open_timeout=PATIENCE
        )
    with Visit(server.url, "learn", "lesson=Glossary") as visit:
        visit.send_file("large.csv", b"1" * 3 * 2**20)
    assert "LOOKED UP" not in server.log and "SPILLED" not in server.log


def admits(server, name):
    """Whether a page at this name, which leads to the server, may begin a visit."""
    address = f"{name}:{server.port}"
    with socket.create_connection(("127.0.0.1", server.port)) as line:
        try:
            with connect(
                f"ws://{address}/_stcore/stream", sock=line, origin=f"http://{address}", open_timeout=PATIENCE
            ):
                return True
        except InvalidStatus:
            return False


@pytest.mark.parametrize(
    ("settings", "admitted"),
    [
        ({}, ["127.0.0.1", "localhost", "[::1]"]),
        ({"STREAMLIT_SERVER_ALLOWED_HOSTS": "dtr.example localhost"}, ["localhost", "dtr.example"]),
        # As the compose file leaves it.
        ({"STREAMLIT_SERVER_ALLOWED_HOSTS": ""}, ["127.0.0.1", "localhost", "[::1]", "dtr.example"]),
        ({"STREAMLIT_SERVER_BASE_URL_PATH": "/"}, ["127.0.0.1", "localhost", "[::1]", "dtr.example"]),
    ],
)
def test_on_ones_own_computer_only_its_own_names_are_answered(restarting, settings, admitted):
    server = restarting.afresh(env=settings)
    assert [name for name in ("127.0.0.1", "localhost", "[::1]", "dtr.example") if admits(server, name)] == admitted


@pytest.mark.parametrize("options", [["--address", "0.0.0.0"], ["--prefix", "dtr"], ["--prefix", "/"]])
def test_a_container_or_a_site_behind_a_proxy_answers_to_any_name(monkeypatch, options):
    monkeypatch.setattr(
        serve, "runpy", SimpleNamespace(run_path=lambda _: {"apply": int}, run_module=lambda *_, **__: 0)
    )
    monkeypatch.setattr(serve, "_require_free", lambda *_: None)
    monkeypatch.setattr(sys, "argv", [])
    monkeypatch.setattr(os, "environ", {})
    assert main(options) == 0
    assert "streamlit" in sys.argv and "STREAMLIT_SERVER_ALLOWED_HOSTS" not in os.environ


# The two habits that the hardening ends, provoked before it and after it.
HABITS = """
import asyncio, gc, streamlit.net_util as net
from starlette.requests import Request
from streamlit.web.server.server_util import is_url_from_allowed_origins
from pages.site import hardening
asked = []
net._make_blocking_http_get = lambda *a, **k: asked.append(a)
net.get_internal_ip = lambda: None
async def spills():
    body = b'--b\\r\\nContent-Disposition: form-data; name="f"; filename="f"\\r\\n\\r\\n'
    body += bytes(2**22) + b"\\r\\n--b--"
    async def receive():
        return {"type": "http.request", "body": body}
    scope = {"type": "http", "headers": [(b"content-type", b"multipart/form-data; boundary=b")]}
    return (await Request(scope, receive).form())["f"].file._rolled
for step in (lambda: None, hardening.apply):
    step(), asked.clear(), is_url_from_allowed_origins("http://elsewhere.example")
    print(bool(asked), asyncio.run(spills()), gc.get_freeze_count() > 10_000)
"""


def test_each_patch_changes_what_the_libraries_do():
    """If a library moved one of its habits, the test above would pass while watching nothing."""
    said = subprocess.run([sys.executable, "-c", HABITS], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert said.splitlines() == ["True True False", "False False True"]
