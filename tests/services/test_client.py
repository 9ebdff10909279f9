"""Faults on the way to a service, and where its token goes."""

import shutil
import ssl
import subprocess
import threading
import traceback

import pytest

import epagis
from epagis.formats.readings import Readings
from epagis.formats.services.token import Token
from epagis.formats.sources import read_layer
from epagis.monitor import Cancelled
from kit.recipes import build
from kit.web_services import SERVICE, ArcGIS, OgcApi, Response, Wfs

TOKEN = "s3cr3t-token"
OGC_OF_ARCGIS = "/arcgis/rest/services/Water/OGCFeatureServer/collections/mains"


@pytest.fixture
def token(monkeypatch):
    monkeypatch.setenv("EPAGIS_ARCGIS_TOKEN", TOKEN)


def failure(url, code="service-failed"):
    with pytest.raises(epagis.DataError) as caught:
        read_layer(url)
    assert caught.value.code == code
    assert TOKEN not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


def saw_token(server):
    return any(TOKEN in each.raw for each in server.requests)


def behind_a_token(service):
    def answer(request):
        is_known = request.headers.get("X-Esri-Authorization") == f"Bearer {TOKEN}"
        return service(request) if is_known else {"error": {"code": 499, "message": "Token Required"}}

    return answer


@pytest.mark.parametrize(
    ("fault", "waited"),
    [
        (Response("busy", 503), 3),
        (Response("slow down", 429, {"Retry-After": 20}), 40),
        (Response({"error": {"code": 500, "message": "Error performing query"}}), 3),
        (Response('{"features": [{"attr'), 3),
        (Response('{"features": []}', length=999), 3),
    ],
)
def test_a_passing_fault_is_tried_again_after_a_pause(serve, pauses, fault, waited):
    service, faults = ArcGIS(), [fault, fault]
    server = serve(lambda r: faults.pop() if faults and r.asked.get("resultOffset") == "10" else service(r))
    assert len(read_layer(server.url + SERVICE)) == 25
    assert sum(pauses) == waited


REPORT = '<ows:ExceptionReport xmlns:ows="urn:o"><ows:ExceptionText>No such table &amp; so on</ows:ExceptionText>'


@pytest.mark.parametrize(
    ("path", "reply", "said", "tries"),
    [
        (SERVICE, {"error": {"code": 400, "message": "Failed.", "details": ["Bad field"]}}, "Failed. Bad field", 1),
        (SERVICE, {"error": {"message": "Service not started"}}, "Service not started", 1),
        (SERVICE, Response("<html><style>p {}</style><h1>Down for repair</h1></html>", 503), '"Down for repair"', 4),
        (SERVICE, "<!DOCTYPE html><html><body>Please sign in</body></html>", "a web page in place of data", 1),
        (SERVICE, {"layers": [{"name": "no id"}]}, "does not follow its standard", 1),
        (SERVICE, Response("", 302, {"Location": SERVICE}), "redirects without end", 8),
        ("/collections/x", Response({"code": "NotFound", "description": "No collection"}, 404), "No collection", 1),
        ("/wfs", f"{REPORT}</ows:ExceptionReport>", "No such table & so on", 1),
        ("/index.html", "<html>Welcome</html>", "is not a service of features", 3),
    ],
)
def test_the_servers_own_message_is_shown(serve, path, reply, said, tries):
    server = serve(lambda _: reply)
    assert said in failure(server.url + path)
    assert len(server.requests) == tries


def test_a_silent_server_times_out(serve, monkeypatch):
    monkeypatch.setenv("EPAGIS_SERVICE_TIMEOUT", "0.05")
    finished = threading.Event()
    server = serve(lambda _: finished.wait() and {})
    try:
        assert "did not answer within 0.05 seconds" in failure(server.url + SERVICE)
    finally:
        finished.set()


def test_a_download_shows_its_progress_and_can_be_cancelled(serve):
    server = serve(ArcGIS())

    def cancel_after_a_page(*progress):
        if progress == ("Downloading Water Line", 10, 25):
            monitor.cancel()

    with epagis.tasks.Monitor(cancel_after_a_page) as monitor, pytest.raises(Cancelled):
        read_layer(server.url + SERVICE)
    assert [each.asked["resultOffset"] for each in server.requests if "resultOffset" in each.asked] == ["0"]


def test_the_systems_proxy_is_used(serve, monkeypatch):
    proxy, behind = serve(ArcGIS()), serve(ArcGIS())
    monkeypatch.setenv("http_proxy", proxy.url)
    assert len(read_layer(behind.url + SERVICE)) == 25
    assert behind.requests == []
    assert all(each.url.startswith(behind.url) for each in proxy.requests)


@pytest.mark.skipif(
    not shutil.which("openssl") or ssl.get_default_verify_paths().cafile is None, reason="needs OpenSSL"
)
def test_a_certificate_must_be_one_that_the_system_trusts(serve, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=utility -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    url = serve(ArcGIS(), tls).url + SERVICE
    assert "cannot be reached safely: self" in failure(url)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))  # where OpenSSL finds the system's certificates
    assert len(read_layer(url)) == 25


def test_a_password_comes_from_netrc(serve, tmp_path):
    service = Wfs()
    url = serve(lambda r: service(r) if r.headers["Authorization"] == "Basic YW5uOnB3" else Response("Who?", 401)).url
    assert ".netrc" in failure(f"{url}/wfs", "not-signed-in")
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login ann password pw\n")
    assert len(read_layer(f"{url}/wfs")) == 25


def test_a_missing_token_and_a_refused_one_are_told_apart(serve, monkeypatch):
    url = serve(ArcGIS(token="another")).url + SERVICE
    assert '"Token Required" (code 499). Put a token in the variable' in failure(url, "not-signed-in")
    monkeypatch.setenv("EPAGIS_ARCGIS_TOKEN", TOKEN)
    assert '"Invalid token. ***" (code 498). Put a new token' in failure(url, "not-signed-in")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The junctions have no elevations")
def test_the_token_is_in_no_url_file_or_message(serve, token, tmp_path, caplog):
    caplog.set_level("DEBUG", "urllib3")
    server = serve(ArcGIS(token=TOKEN))
    drafted = epagis.tasks.build(init=server.url + SERVICE, output=tmp_path / "r.toml")
    built = epagis.tasks.build(tmp_path / "r.toml", tmp_path / "m.gpkg")
    assert len(epagis.read(tmp_path / "m.gpkg").pipes) == 25
    assert TOKEN not in f"{drafted}{built}{caplog.text}{[each.url for each in server.requests]}"
    assert [file for file in tmp_path.iterdir() if TOKEN.encode() in file.read_bytes()] == []


@pytest.mark.parametrize("form", ["http://{host}{path}?f=json&Token={secret}", "http://ann:{secret}@{host}{path}"])
def test_an_address_with_a_secret_is_refused_unquoted(serve, form):
    server = serve(ArcGIS())
    url = form.format(host=server.url.removeprefix("http://"), path=SERVICE, secret=TOKEN)
    assert "Take it out" in failure(url, "bad-data")
    assert server.requests == []


@pytest.mark.parametrize(("service", "path"), [(ArcGIS(), SERVICE), (OgcApi(), "/api"), (Wfs(), "/wfs")])
def test_a_server_that_does_not_ask_gets_no_token(serve, token, service, path):
    server = serve(service)
    assert len(read_layer(server.url + path)) == 25
    assert not saw_token(server)


def test_a_server_that_is_not_arcgis_gets_no_token_even_if_it_asks(serve, token):
    server = serve(behind_a_token(OgcApi()))
    failure(f"{server.url}/collections/mains", "not-signed-in")
    assert not saw_token(server)


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("asks_too", [False, True])
def test_a_redirect_does_not_take_the_token_along(serve, token, status, asks_too):
    other, secured = serve(ArcGIS(token=TOKEN if asks_too else None)), ArcGIS(token=TOKEN)
    home = serve(lambda r: Response("", status, {"Location": other.url + r.path}) if "token" in r.asked else secured(r))
    if asks_too:
        assert "the token stays with the address that you gave" in failure(home.url + SERVICE, "not-signed-in")
    else:
        assert len(read_layer(home.url + SERVICE)) == 25
    assert saw_token(home) and other.requests and not saw_token(other)


def test_a_redirect_within_the_server_keeps_the_token(serve, token):
    service = ArcGIS(token=TOKEN)
    server = serve(lambda r: Response("", 302, {"Location": r.path[4:]}) if r.path.startswith("/old") else service(r))
    assert len(read_layer(f"{server.url}/old{SERVICE}")) == 25


def test_a_next_link_does_not_take_the_token_along(serve, token):
    other, service = serve(OgcApi()), OgcApi()
    service.links_to = f"{other.url}{OGC_OF_ARCGIS}/items"
    home = serve(behind_a_token(service))
    assert len(read_layer(home.url + OGC_OF_ARCGIS)) == 25
    assert saw_token(home) and other.requests and not saw_token(other)


@pytest.mark.parametrize("way", ["redirect", "next"])
def test_a_link_into_which_the_server_copied_the_token_is_not_followed(serve, token, way):
    other = serve(OgcApi())
    link = f"{other.url}/items?token={TOKEN}"
    page = {"features": OgcApi().features[:1], "links": [{"rel": "next", "href": link}]}
    home = serve(behind_a_token(lambda _: page if way == "next" else Response("", 302, {"Location": link})))
    assert "did not go there" in failure(home.url + OGC_OF_ARCGIS)
    assert other.requests == []


def test_the_second_host_of_a_recipe_gets_the_token_only_if_it_is_named(serve, token, monkeypatch):
    ours, theirs = serve(ArcGIS(token=TOKEN)), serve(ArcGIS(0, token=TOKEN))
    hydrants = {"source": theirs.url.replace("127.0.0.1", "localhost") + SERVICE}
    with pytest.raises(epagis.DataError, match="list both hosts in EPAGIS_ARCGIS_HOST"):
        build(ours.url + SERVICE, hydrants=hydrants)
    monkeypatch.setenv("EPAGIS_ARCGIS_HOST", "127.0.0.1")
    failure(hydrants["source"], "not-signed-in")
    assert not saw_token(theirs)
    monkeypatch.setenv("EPAGIS_ARCGIS_HOST", "127.0.0.1, LOCALHOST")
    assert len(build(ours.url + SERVICE, hydrants=hydrants).pipes) == 25


def test_the_token_is_not_sent_in_the_clear(token):
    """Only the rule is asked here, and no request is made."""
    plain, safe = (f"{scheme}://gis.example{SERVICE}" for scheme in ("http", "https"))
    assert "only over HTTPS" in Token(plain, Readings()).objection(plain)
    assert Token(plain, Readings()).objection(safe) is None
    assert Token(safe, Readings()).objection(plain) is not None
