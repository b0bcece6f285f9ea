"""One sign-in, from when its token was issued until it runs out or its browser signs out."""

import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streamlit.runtime.app_session import AppSession
from streamlit.web.server.starlette.starlette_server_config import AUTH_COOKIE_MAX_AGE_SECONDS

SIGNED_OUT = "You have signed out, and your data have been cleared."
RUN_OUT = "Your sign-in has run out. Sign in again."

# A copy of the cookie would still be good, so each is remembered for as long as a cookie lasts.
_signed_out: dict[object, float] = {}
_LOCK = threading.Lock()


@dataclass(frozen=True)
class SignIn:
    """Times are in seconds since 1970. A browser can hold several, if it signed in again in another tab."""

    identity: tuple[str, ...]
    browser: bytes | None
    token_expires: float
    ends: float

    @classmethod
    def of(cls, token: Mapping[str, Any], browser: bytes | None, hours: float) -> "SignIn":
        """OpenID Connect requires both times, so a token that lacks one has run out."""
        identity = tuple(str(token.get(claim)) for claim in ("iss", "sub", "iat", "nonce"))
        return cls(identity, browser, float(token.get("exp", 0)), float(token.get("iat", 0)) + 3600 * hours)

    def why_over(self, now: float, is_entering: bool = False) -> str | None:
        """A token often lasts only minutes. So it bounds the time to enter, and the owner's hours bound the stay."""
        if self.identity in _signed_out:
            return SIGNED_OUT
        return RUN_OUT if now >= self.ends or (is_entering and now >= self.token_expires) else None

    def shares_a_browser(self, other: "SignIn") -> bool:
        return self.identity == other.identity or (self.browser is not None and self.browser == other.browser)


def revoke(sign_ins: Iterable[SignIn]) -> None:
    now = time.time()
    with _LOCK:
        for identity in [identity for identity, at in _signed_out.items() if now - at > AUTH_COOKIE_MAX_AGE_SECONDS]:
            del _signed_out[identity]
        _signed_out.update({each.identity: now for each in sign_ins})


def _is_renewed(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether the second token is of a later sign-in by the same person, who has not signed out of it."""
    is_same_person = "sub" in first and all(first.get(claim) == second.get(claim) for claim in ("iss", "sub"))
    is_later = float(second.get("iat", 0)) >= float(first.get("iat", 0))
    return is_same_person and is_later and SignIn.of(second, None, 0).identity not in _signed_out


_has_the_same_token = AppSession.matches_user_info


def _may_resume(session: AppSession, user_info: Any) -> bool:
    """Streamlit wants the very token that began a session, but a second sign-in replaces the cookie of every tab.

    The session keeps its first token, so it lasts no longer. Signing out empties that, and nothing renews it then.
    """
    return _has_the_same_token(session, user_info) or _is_renewed(dict(session._user_info), user_info)


AppSession.matches_user_info = _may_resume  # type: ignore[method-assign,assignment]
