"""Requests to one service: with the system's proxy and certificates, time-outs, further tries, and the token."""

import os
import ssl
from collections.abc import Mapping
from contextlib import suppress
from time import sleep
from typing import Any, Literal
from urllib.parse import parse_qsl, quote, urlencode, urljoin, urlsplit

import requests
import truststore
from requests.adapters import HTTPAdapter

from epagis._version import __version__
from epagis.errors import Code, DataError, UsageError
from epagis.formats.readings import current_readings
from epagis.formats.services.replies import Refusal, Reply
from epagis.formats.services.token import TOKEN_VARIABLE, Token
from epagis.locations import WebAddress
from epagis.monitor import current_monitor

TIMEOUT_VARIABLE = "EPAGIS_SERVICE_TIMEOUT"
_TIMEOUT = 60.0  # seconds of silence
_PAUSES = (1, 2, 4)  # seconds before each further try
_LONGEST_PAUSE = 60
_PASSING_FAULTS = (408, 429, 500, 502, 503, 504)
_NOT_SIGNED_IN = (401, 403, 498, 499)
_REDIRECTS = (301, 302, 303, 307, 308)
_MOST_REDIRECTS = 8
_LONGEST_URL = 2000
_LONGEST_MESSAGE = 400
_ACCEPT = {"json": "application/geo+json, application/json, */*;q=0.1", "xml": "*/*", None: "application/json, */*"}

Parameters = Mapping[str, object]


class Refused(DataError):
    """The server said no, for another reason than signing in. `status` is its code."""

    status = 400


class _SystemCertificates(HTTPAdapter):
    """Trusts what the operating system trusts, such as a utility's own authority, beside the client's own list."""

    def init_poolmanager(self, *arguments: Any, **named: Any) -> None:
        super().init_poolmanager(*arguments, ssl_context=truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT), **named)

    def proxy_manager_for(self, proxy: str, **named: Any) -> Any:
        return super().proxy_manager_for(proxy, ssl_context=truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT), **named)


class Client:
    """An HTTP client. It follows redirects itself, since the library would take the token along."""

    def __init__(self, address: WebAddress) -> None:
        self.address, self.readings = address, current_readings()
        self._token = Token(address.url, self.readings)
        self._timeout = _timeout()
        self._progress: tuple[str, float, float] = (f"Asking {urlsplit(address.url).hostname}", 0, 0)
        self._session = requests.Session()
        self._session.mount("https://", _SystemCertificates())
        self._session.headers["User-Agent"] = f"epagis/{__version__}"

    def close(self) -> None:
        self._session.close()

    def url_of(self, path: str) -> str:
        """Another resource of the service, with the parameters of its address."""
        return urlsplit(self.address.url)._replace(path=path).geturl()

    def report(self, layer: str, done: int, total: int | None) -> None:
        self._progress = (f"Downloading {layer}", done, total or 0)
        self._heed_monitor()

    def json(self, url: str, parameters: Parameters, *, may_post: bool = False) -> dict[str, Any]:
        return self.get(url, parameters, "json", may_post=may_post).json or {}

    def get(
        self, url: str, parameters: Parameters, form: Literal["json", "xml"] | None, *, may_post: bool = False
    ) -> Reply:
        """A whole reply of that form. A parameter of None is taken out of the URL. Only ArcGIS's own API `may_post`."""
        pauses, has_timed_out = iter(_PAUSES), False
        while True:
            wait = 0.0
            try:
                reply = self._follow(url, parameters, _ACCEPT[form], may_post)
            except (requests.RequestException, OSError, ValueError) as error:
                is_silent = _is_time_out(error)
                fault = self._unreached(error)
                may_pass = not (
                    isinstance(error, requests.exceptions.SSLError | ValueError) or (is_silent and has_timed_out)
                )
                has_timed_out |= is_silent
            else:
                refusal = reply.refusal()
                if refusal is None and (form is None or reply.is_whole(form)):
                    return reply
                if refusal and refusal.code in _NOT_SIGNED_IN and self._token.start_sending(reply.url):
                    continue
                fault = self._refused(reply, refusal)
                may_pass = refusal.code in _PASSING_FAULTS if refusal else not reply.is_web_page
                with suppress(ValueError):
                    wait = min(int(reply.headers.get("Retry-After", "")), _LONGEST_PAUSE)
            if not may_pass or (pause := next(pauses, None)) is None:
                raise fault  # out here, so that it does not keep the library's error, which holds the request
            for _ in range(int(max(pause, wait))):
                self._heed_monitor()
                sleep(1)

    def error(self, problem: str, code: Code = "service-failed") -> DataError:
        return DataError(self._token.hidden(f"The service '{self.address.name}' {problem}"), code=code)

    def _follow(self, url: str, parameters: Parameters, accept: str, may_post: bool) -> Reply:
        for _ in range(_MOST_REDIRECTS):
            reply = self._send(url, parameters, accept, may_post)
            if reply.status not in _REDIRECTS or "Location" not in reply.headers:
                return reply
            url = urljoin(reply.url, reply.headers["Location"])
        raise self.error("redirects without end. It may want you to sign in on a web page, which epagis cannot do.")

    def _send(self, url: str, parameters: Parameters, accept: str, may_post: bool) -> Reply:
        self._heed_monitor()
        self._token.refuse_to_carry(url)
        url, token = with_parameters(url, parameters), self._token.for_url(url)
        headers, target, form = {"Accept": accept}, url, None
        if may_post and (token or len(url) > _LONGEST_URL):  # every release takes a token so, and none logs it
            target, _, query = url.partition("?")
            form = dict(parse_qsl(query)) | ({"token": token} if token else {})
        elif token:
            headers["X-Esri-Authorization"] = f"Bearer {token}"
        settings = {"headers": headers, "timeout": self._timeout, "allow_redirects": False, "stream": True}
        with self._session.request("POST" if form else "GET", target, data=form, **settings) as response:  # type: ignore[arg-type]
            pieces = []
            for piece in response.iter_content(1 << 18):
                self._heed_monitor()
                pieces.append(piece)
        return Reply(url, response.status_code, response.reason or "", response.headers, b"".join(pieces))

    def _heed_monitor(self) -> None:
        if monitor := current_monitor():
            monitor.report(*self._progress)

    def _refused(self, reply: Reply, refusal: Refusal | None) -> DataError:
        if refusal is None and not reply.is_web_page:
            return self.error("sent a reply that is cut short or cannot be read. Try again later.")
        said = " ".join(self._token.hidden(refusal.message if refusal else reply.text).split())
        said = "".join(filter(str.isprintable, said))[:_LONGEST_MESSAGE].rstrip(".")
        if refusal is None:
            return self.error(f'sent a web page in place of data: "{said}". Check the address, and your proxy.')
        answer = f'answered: "{said}" (code {refusal.code}).'
        if refusal.code in _NOT_SIGNED_IN:
            renew = f"Put a new token in {TOKEN_VARIABLE}, of an account that may query this service."
            return self.error(f"{answer} {self._token.objection(reply.url) or renew}", "not-signed-in")
        remedy = "Try again later." if refusal.code in _PASSING_FAULTS else "Check the address in a browser."
        refused = Refused(self.error(f"{answer} {remedy}").headline, code="service-failed")
        refused.status = refusal.code
        return refused

    def _unreached(self, error: BaseException) -> DataError:
        if _is_time_out(error):
            wait = f"To wait longer, set the variable {TIMEOUT_VARIABLE} to a number of seconds."
            return self.error(f"did not answer within {self._timeout:g} seconds. {wait}")
        cause = _first_cause(error)
        reason = str(getattr(cause, "verify_message", None) or getattr(cause, "strerror", None) or cause).rstrip(".")
        if isinstance(error, requests.exceptions.SSLError):
            remedy = "Ask your IT staff to add the server's authority to the certificates that this computer trusts."
            return self.error(f"cannot be reached safely: {reason}. {remedy}")
        way = " through the proxy" if isinstance(error, requests.exceptions.ProxyError) else ""
        return self.error(f"cannot be reached{way}: {reason}. Check the address, and your network or VPN.")


def parameters_of(url: str) -> dict[str, str]:
    """By their names in lower case."""
    return {name.lower(): value for name, value in parse_qsl(urlsplit(url).query)}


def with_parameters(url: str, parameters: Parameters) -> str:
    """The URL with parameters in place of their namesakes, in any letter case. With none, it stays as it is."""
    if not parameters:
        return url
    parts, replaced = urlsplit(url), {name.lower() for name in parameters}
    pairs: list[tuple[str, object]] = [pair for pair in parse_qsl(parts.query) if pair[0].lower() not in replaced]
    pairs += [pair for pair in parameters.items() if pair[1] is not None]
    return parts._replace(query=urlencode(pairs, safe=":,/*", quote_via=quote), fragment="").geturl()


def _timeout() -> float:
    with suppress(ValueError):
        if 0 < (seconds := float(os.environ.get(TIMEOUT_VARIABLE) or _TIMEOUT)) < 1e6:
            return seconds
    raise UsageError(f"The variable {TIMEOUT_VARIABLE} must be a number of seconds, such as 300.")


def _first_cause(error: BaseException) -> BaseException:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return error


def _is_time_out(error: BaseException) -> bool:
    return isinstance(error, requests.Timeout) or isinstance(_first_cause(error), TimeoutError)
