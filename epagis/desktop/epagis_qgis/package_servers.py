"""A company's own package server. It is usually named in pip's settings, which uv does not read."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import proxy_bypass

_SECTIONS = ("global", "install", ":env:")  # a later one outranks an earlier one
_UV_SERVERS = ("UV_DEFAULT_INDEX", "UV_INDEX_URL", "UV_INDEX", "UV_EXTRA_INDEX_URL", "UV_FIND_LINKS")


def pip_settings(listing: str, environment: Mapping[str, str]) -> dict[str, str]:
    """The settings by which pip installs, from what `pip config list` prints and from its variables."""
    rows = re.findall(r"""(?m)^([:\w]+)\.([\w-]+)=('.*'|".*")$""", listing)
    settings = {
        key: ast.literal_eval(value) for wanted in _SECTIONS for section, key, value in rows if section == wanted
    }
    named = {name[4:].lower().replace("_", "-"): value for name, value in environment.items() if name[:4] == "PIP_"}
    return settings | named


def with_pip_settings(environment: Mapping[str, str], pip: Mapping[str, str]) -> tuple[dict[str, str], list[str]]:
    """The variables and the options with which uv looks where pip would. uv's own variables outrank pip's settings."""
    if any(environment.get(name) for name in _UV_SERVERS):
        return dict(environment), []
    main, extra, links = (_places(pip.get(key, "")) for key in ("index-url", "extra-index-url", "find-links"))
    variables = {
        "UV_DEFAULT_INDEX": " ".join(main),
        "UV_INDEX": " ".join(extra),
        "UV_INDEX_STRATEGY": "unsafe-best-match" if extra else "",  # as pip does, look on every server for a version
        "UV_FIND_LINKS": ",".join(links),
        "UV_INSECURE_HOST": " ".join(pip.get("trusted-host", "").split()),
        "SSL_CERT_FILE": pip.get("cert", ""),
        "SSL_CLIENT_CERT": pip.get("client-cert", ""),
        **dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY"), pip.get("proxy", "")),
    }
    merged = {name: value for name, value in variables.items() if value} | dict(environment)
    # Once a variable names the proxy, uv no longer asks the system which servers are inside the company.
    hosts = filter(None, (urlsplit(place).hostname for place in (*main, *extra, *links)))
    if direct := [host for host in hosts if proxy_bypass(host)]:
        merged["NO_PROXY"] = ",".join(filter(None, [merged.get("NO_PROXY"), *direct]))
    is_offline = pip.get("no-index", "").lower() in ("1", "true", "yes", "on")
    return merged, ["--no-index"] if is_offline else []


def _places(setting: str) -> list[str]:
    """pip passes over a folder that is not there, where uv would stop."""
    return [place for place in setting.split() if "://" in place or Path(place).exists()]
