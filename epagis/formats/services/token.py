"""The token of an ArcGIS service, and the one server that may see it."""

import os
import re
from urllib.parse import quote, quote_plus, urlsplit

from epagis.errors import DataError
from epagis.formats.readings import Readings

TOKEN_VARIABLE, HOST_VARIABLE = "EPAGIS_ARCGIS_TOKEN", "EPAGIS_ARCGIS_HOST"
_ARCGIS = re.compile(r"(?i)/(FeatureServer|MapServer/|OGCFeatureServer|WFSServer)|/services/.*/MapServer")
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")
_USUAL_PORTS = {"http": 80, "https": 443}


class Token:
    """The token as one address may use it.

    A recipe may also name other people's servers. So unless the user has named the token's hosts, a server gets it only
    after asking for it, and in one task only one host does.
    """

    def __init__(self, url: str, readings: Readings) -> None:
        self._text = os.environ.get(TOKEN_VARIABLE, "").strip()
        self._home, self._readings = _origin(url), readings
        self._is_arcgis = _ARCGIS.search(urlsplit(url).path) is not None
        named = re.split(r"[,;\s]+", os.environ.get(HOST_VARIABLE, ""))
        self._hosts = {urlsplit(name if "//" in name else f"//{name}").hostname for name in named if name}
        self._is_wanted = self._home[1] in self._hosts or self._home[1] == readings.token_host

    def for_url(self, url: str) -> str | None:
        """The token, if it is to go with a request."""
        return self._text if self._is_wanted and self.objection(url) is None else None

    def start_sending(self, url: str) -> bool:
        """A server has asked for a token. Will the next request to it have one, which the last did not?"""
        if self._is_wanted or self.objection(url) is not None:
            return False
        self._is_wanted, self._readings.token_host = True, self._home[1]
        return True

    def objection(self, url: str) -> str | None:
        """Why the token does not go to a URL, with the remedy."""
        scheme, host, _ = origin = _origin(url)
        if not self._is_arcgis:
            return "If it needs a user and a password, put them in your .netrc file."
        if not self._text:
            return f"Put a token in the variable {TOKEN_VARIABLE}, and start the program again."
        if origin != self._home and (origin, self._home) != (("https", host, 443), ("http", host, 80)):
            return f"It sent epagis on to {host}, and the token stays with the address that you gave. Give the new one."
        if host not in (self._hosts or {self._readings.token_host or host}):
            return f"The token is for another server. If it is for {host} too, list both hosts in {HOST_VARIABLE}."
        if scheme != "https" and host not in _THIS_MACHINE:
            return "A token is sent only over HTTPS. Begin the address with https://."
        return None

    def refuse_to_carry(self, url: str) -> None:
        """A server may copy the token into a link of its own."""
        if self.hidden(url) != url and _origin(url) != self._home:
            raise DataError(
                f"The service sent epagis on to {_origin(url)[1]} with your token in the link. epagis did not go "
                "there. If that server is yours, give its address.",
                code="service-failed",
            )

    def hidden(self, text: str) -> str:
        """A server's message may quote the request."""
        for spelling in (self._text, quote(self._text, safe=""), quote_plus(self._text)) if self._text else ():
            text = text.replace(spelling, "***")
        return text


def _origin(url: str) -> tuple[str, str | None, int | None]:
    parts = urlsplit(url)
    # Parsers disagree about the host of a URL that has a user or a backslash, so that is nobody's home.
    host = parts.netloc if re.search(r"[@\\]", parts.netloc) else parts.hostname
    return parts.scheme, host, parts.port or _USUAL_PORTS.get(parts.scheme)
