"""The key and the TLS settings, from arguments or else from the environment."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from .errors import InvalidArgumentError


@dataclass(frozen=True)
class Tls:
    context: ssl.SSLContext
    name: str | None


@dataclass(frozen=True)
class Access:
    key: str | None = field(repr=False)
    tls: Tls | None


def variable(name: str) -> str | None:
    return os.environ.get(f"GORGEOUS_{name}") or None


def key_from_environment() -> str | None:
    if (key := variable("API_KEY")) or not (path := variable("API_KEY_FILE")):
        return key
    try:
        lines = map(str.strip, Path(path).read_text("utf-8-sig", "replace").splitlines())
    except OSError as error:
        # The error leaves the path out, since it may be a key that was put in the wrong variable.
        raise InvalidArgumentError(f"GORGEOUS_API_KEY_FILE: {error.strerror}") from None
    if key := next((line for line in lines if line and not line.startswith("#")), None):
        return key
    raise InvalidArgumentError(f"GORGEOUS_API_KEY_FILE: {path} holds no key")


def access_from(
    key: str | None,
    tls: bool | ssl.SSLContext | None,
    tls_ca: str | os.PathLike[str] | None,
    tls_name: str | None,
) -> Access:
    key = key_from_environment() if key is None else key
    if tls is None and not (tls_ca or tls_name) and (switch := variable("TLS")):
        tls = switch.lower() not in ("0", "f", "false", "n", "no")
    tls_ca, tls_name = tls_ca or variable("TLS_CA"), tls_name or variable("TLS_NAME")
    if tls is True or (tls is None and (tls_ca or tls_name)):
        try:
            tls = ssl.create_default_context(cafile=tls_ca)
        except OSError as error:
            raise InvalidArgumentError(f"cannot read certificates in {tls_ca}: {error}") from error
    return Access(key, Tls(tls, tls_name) if tls else None)
