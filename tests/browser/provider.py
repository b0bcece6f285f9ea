"""An OpenID Connect provider on loopback: the code flow with PKCE, tokens signed by RSA, and signing out.

It uses nothing of Authlib, which is the client under test.
"""

import base64
import contextlib
import hashlib
import json
import secrets
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import RSAKey

_CLIENT = "dtr"
_CREDENTIALS = "Basic " + base64.b64encode(b"dtr:test").decode()
_FORM = '<form method="post"><input name="sub"><button>Authorize</button></form>'


class _Provider(ThreadingHTTPServer):
    def __init__(self, users):
        super().__init__(("127.0.0.1", 0), _Request)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.users = {user["sub"]: user for user in users}
        self.key = RSAKey.generate_key(2048, auto_kid=True)
        # For each code that has not been used yet, what the site asked for and who signed in.
        self.grants = {}

    def metadata(self):
        return {
            "issuer": self.url,
            "authorization_endpoint": f"{self.url}/oauth2/authorize",
            "token_endpoint": f"{self.url}/oauth2/token",
            "end_session_endpoint": f"{self.url}/oauth2/end_session",
            "jwks_uri": f"{self.url}/jwks",
            "response_types_supported": ["code"],
            "subject_types_supported": ["public"],
            "id_token_signing_alg_values_supported": ["RS256"],
            "code_challenge_methods_supported": ["S256"],
        }

    def authorize(self, asked, subject):
        assert (asked["client_id"], asked["response_type"]) == (_CLIENT, "code")
        assert {"openid", "email"} <= set(asked["scope"].split())
        code = secrets.token_urlsafe()
        self.grants[code] = asked, self.users[subject]
        return f"{asked['redirect_uri']}?{urlencode({'code': code, 'state': asked['state']})}"

    def tokens(self, form, credentials):
        asked, user = self.grants.pop(form["code"])
        challenge = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest())
        assert credentials == _CREDENTIALS
        assert (form["grant_type"], form["redirect_uri"]) == ("authorization_code", asked["redirect_uri"])
        assert challenge.decode().rstrip("=") == asked["code_challenge"]
        now = int(time.time())
        claims = {"iss": self.url, "aud": [_CLIENT], "iat": now, "exp": now + 3600, "nonce": asked["nonce"]}
        token = jwt.encode({"alg": "RS256", "kid": self.key.kid}, claims | user, self.key)
        return {"id_token": token, "access_token": secrets.token_urlsafe(), "token_type": "Bearer", "expires_in": 3600}


class _Request(BaseHTTPRequestHandler):
    def do_GET(self):
        match urlsplit(self.path).path:
            case "/.well-known/openid-configuration":
                self._send_json(self.server.metadata())
            case "/jwks":
                self._send_json({"keys": [self.server.key.as_dict(private=False)]})
            case "/oauth2/authorize":
                self._send(200, {"Content-Type": "text/html"}, _FORM)
            case "/oauth2/end_session":
                self._send(200, {"Content-Type": "text/html"}, "Signed out.")
            case _:
                self.send_error(404)

    def do_POST(self):
        address = urlsplit(self.path)
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        match address.path:
            case "/oauth2/authorize":
                self._send(302, {"Location": self.server.authorize(dict(parse_qsl(address.query)), form["sub"])})
            case "/oauth2/token":
                self._send_json(self.server.tokens(form, self.headers["Authorization"]))
            case _:
                self.send_error(404)

    def _send_json(self, content):
        self._send(200, {"Content-Type": "application/json"}, json.dumps(content))

    def _send(self, status, headers, text=""):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(text)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        """A token in an address would fill the report of a failed test."""


@contextlib.contextmanager
def providing(users):
    """Gives its address. Each of the `users` is a token's claims, which may replace the usual ones."""
    with _Provider(users) as provider:
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        try:
            yield provider.url
        finally:
            provider.shutdown()
