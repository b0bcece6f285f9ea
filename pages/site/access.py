"""Who may sign in. Any sign that sign-in was meant to be on turns it on, and a broken set-up lets nobody in."""

import logging
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_LOG = logging.getLogger("dtr_explorer")
_NEEDED = ("redirect_uri", "cookie_secret", "client_id", "client_secret", "server_metadata_url")
_GOOGLE = ("https://accounts.google.com", "accounts.google.com")
_SIGN_IN_HOURS = 8
# Streamlit's cookie lasts no longer.
_MOST_HOURS = 30 * 24


class BrokenSignIn(Exception):
    """The message is for the log, and names no secret."""


@dataclass(frozen=True)
class Policy:
    """`allowed` is matched against the token's `claim`. With a `tenant`, the token must come from it too."""

    allowed: list[str]
    claim: str = "email"
    tenant: str | None = None
    trust_unmarked_email: bool = False
    sign_in_hours: float = _SIGN_IN_HOURS


def read_policy(files: Sequence[str], required: bool) -> Policy | None:
    """None if sign-in is off."""
    secrets: dict[str, Any] = {}
    for file in files:
        try:
            secrets |= tomllib.loads(Path(file).read_text(encoding="utf-8"))
        except FileNotFoundError:
            continue
        except PermissionError:
            raise BrokenSignIn(f"the site's user may not read {file}") from None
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
    hours = further.pop("sign_in_hours", _SIGN_IN_HOURS)
    if type(hours) not in (int, float) or not 0 < hours <= _MOST_HOURS:
        raise BrokenSignIn(f"[access] sign_in_hours in secrets.toml must be a number above 0, up to {_MOST_HOURS}")
    if not further.keys() <= {"claim", "tenant"} or not all(isinstance(v, str) and v.strip() for v in further.values()):
        raise BrokenSignIn(
            "[access] in secrets.toml takes allow, sign_in_hours, trust_unmarked_email, and claim and tenant as text"
        )
    return Policy(
        [entry.strip().lower() for entry in allowed], trust_unmarked_email=trusting, sign_in_hours=hours, **further
    )


def is_allowed(
    user: Mapping[str, Any],
    allowed: Sequence[str],
    claim: str = "email",
    tenant: str | None = None,
    trust_unmarked_email: bool = False,
) -> bool:
    """A refusal that the owner may not have meant is logged with its remedy, and never with the address."""
    if tenant and str(user.get("tid", "")).lower() != tenant.strip().lower():
        if "tid" not in user:
            _LOG.warning("A token without tid was refused. Only Microsoft Entra sends one: otherwise, remove tenant.")
        return False
    if claim != "email":
        return _claim_is_listed(user, claim, allowed)
    address = str(user.get("email") or "").lower()
    if address.count("@") != 1 or not (address in allowed or _is_of_a_listed_domain(user, address, allowed)):
        return False
    if "email_verified" in user:
        if not (verified := str(user["email_verified"]).lower() == "true"):
            _LOG.warning("A listed address was refused, because the provider marks it as unverified.")
        return verified
    if tenant or trust_unmarked_email:
        return True
    remedy = (
        "pin your tenant, and match roles"
        if "tid" in user
        else "set trust_unmarked_email = true if the provider's users cannot choose their own address"
    )
    _LOG.warning(
        "A listed address was refused, because its token has no email_verified claim, as is usual with Okta and "
        "Microsoft Entra. Under [access] in secrets.toml, %s.",
        remedy,
    )
    return False


def _claim_is_listed(user: Mapping[str, Any], claim: str, allowed: Sequence[str]) -> bool:
    if claim not in user:
        if claim in (user.get("_claim_names") or ()) or (claim == "groups" and user.get("hasgroups")):
            _LOG.warning(
                "An account was refused, because the provider left %s out of its token, as Microsoft Entra does past "
                '200 groups. Have it send only the groups assigned to the application, or use claim = "roles".',
                claim,
            )
        else:
            _LOG.warning("An account was refused, because its token has no %s claim. Have the provider send it.", claim)
        return False
    values = held if isinstance(held := user[claim], list | tuple) else [held]
    return any(
        text in allowed or (text.count("@") == 1 and _is_listed(text.partition("@")[2], allowed))
        for text in (str(value).lower() for value in values if value)
    )


def _is_of_a_listed_domain(user: Mapping[str, Any], address: str, allowed: Sequence[str]) -> bool:
    """A private Google account can carry a verified work address, and keep it after its owner has left."""
    domain = address.partition("@")[2]
    if user.get("iss") not in _GOOGLE or domain == "gmail.com":
        return _is_listed(domain, allowed)
    is_member = _is_listed(str(user.get("hd", "")).lower(), allowed)
    if not is_member and _is_listed(domain, allowed):
        _LOG.warning(
            "An address in a listed domain was refused, because Google's hd claim does not name a listed domain. "
            "List the organisation's domain, or else the whole address."
        )
    return is_member


def _is_listed(domain: str, allowed: Sequence[str]) -> bool:
    return domain in allowed or f"@{domain}" in allowed
