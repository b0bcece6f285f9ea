"""Optional sign-in. Any sign that it was meant to be on turns it on, and a broken set-up lets nobody in."""

import logging
import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import streamlit as st

_LOG = logging.getLogger("dtr_explorer")
_NEEDED = ("redirect_uri", "cookie_secret", "client_id", "client_secret", "server_metadata_url")


class BrokenSignIn(Exception):
    """The message is for the log, and names no secret."""


@dataclass(frozen=True)
class Policy:
    """`allowed` is matched against the token's `claim`. With a `tenant`, the token must come from it too."""

    allowed: list[str]
    claim: str = "email"
    tenant: str | None = None
    trust_unmarked_email: bool = False


def read_policy(files: Sequence[str], required: bool) -> Policy | None:
    """None if sign-in is off."""
    secrets: dict[str, Any] = {}
    for file in files:
        try:
            secrets |= tomllib.loads(Path(file).read_text(encoding="utf-8"))
        except FileNotFoundError:
            continue
        except (OSError, ValueError):
            raise BrokenSignIn(f"{file} cannot be read as TOML") from None
    signs = {"auth", "access", "allow", *_NEEDED}
    nested = (key for section in secrets.values() if isinstance(section, dict) for key in section)
    if (
        not required
        and signs.isdisjoint(key.lower() for key in secrets)
        and {"allow", "cookie_secret"}.isdisjoint(nested)
    ):
        return None
    auth, access = (section if isinstance(section := secrets.get(name), dict) else {} for name in ("auth", "access"))
    if absent := [key for key in _NEEDED if not (isinstance(auth.get(key), str) and auth[key])]:
        raise BrokenSignIn(f"[auth] in secrets.toml lacks {', '.join(absent)}")
    allowed = access.get("allow")
    if not (
        isinstance(allowed, list) and allowed and all(isinstance(entry, str) and entry.strip("@ ") for entry in allowed)
    ):
        raise BrokenSignIn("[access] allow in secrets.toml must list addresses or domains")
    further = {key: value for key, value in access.items() if key != "allow"}
    trusting = further.pop("trust_unmarked_email", False)
    if not isinstance(trusting, bool):
        raise BrokenSignIn("[access] trust_unmarked_email in secrets.toml must be true or false, without quotes")
    if not further.keys() <= {"claim", "tenant"} or not all(isinstance(v, str) and v.strip() for v in further.values()):
        raise BrokenSignIn("[access] in secrets.toml takes allow, trust_unmarked_email, and claim and tenant as text")
    return Policy([entry.strip().lower() for entry in allowed], trust_unmarked_email=trusting, **further)


def is_allowed(
    user: Mapping[str, Any],
    allowed: Sequence[str],
    claim: str = "email",
    tenant: str | None = None,
    trust_unmarked_email: bool = False,
) -> bool:
    if tenant and str(user.get("tid", "")).lower() != tenant.strip().lower():
        return False
    if claim != "email":
        values = held if isinstance(held := user.get(claim), list | tuple) else [held]
        return any(
            text in allowed or _domain_is_listed(text, allowed) for text in (str(v).lower() for v in values if v)
        )
    address = str(user.get("email") or "").lower()
    if address.count("@") != 1 or not (address in allowed or _domain_is_listed(address, allowed)):
        return False
    if "email_verified" in user:
        if not (verified := str(user["email_verified"]).lower() == "true"):
            _LOG.warning("A listed address was refused, because the provider marks it as unverified.")
        return verified
    if tenant or trust_unmarked_email:
        return True
    _LOG.warning(
        "A listed address was refused, because its token has no email_verified claim. Under [access] in secrets.toml, "
        "pin a tenant, or set trust_unmarked_email = true if the provider's users cannot choose their own address."
    )
    return False


def _domain_is_listed(address: str, allowed: Sequence[str]) -> bool:
    domain = address.partition("@")[2]
    return address.count("@") == 1 and (domain in allowed or f"@{domain}" in allowed)


def admit() -> bool:
    """Whether this visitor may see the pages. If not, it shows the door."""
    required = os.environ.get("DTR_REQUIRE_SIGN_IN", "").lower() not in ("", "0", "false", "no")
    try:
        policy = read_policy(st.get_option("secrets.files"), required)
    except BrokenSignIn as fault:
        _LOG.error("Sign-in is broken, so nobody is let in: %s.", fault)
        st.error("Sign-in is not set up correctly, so the site is closed. Please tell its administrator.")
        return False
    signed_in = bool(st.user.get("is_logged_in"))
    if policy is None or (signed_in and is_allowed(st.user.to_dict(), **asdict(policy))):
        return True
    st.title("DTR Explorer", anchor=False)
    if signed_in:
        st.error("This account may not use the site. Ask its administrator, or sign in with another account.")
        st.button("Sign out", on_click=st.logout)
    else:
        st.write("This site is for its department's members.")
        if st.button("Sign in", type="primary"):
            st.login()
    return False


def offer_sign_out() -> None:
    if st.user.get("is_logged_in"):
        st.sidebar.button("Sign out", on_click=st.logout, type="tertiary")
