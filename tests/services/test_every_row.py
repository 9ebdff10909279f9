"""Every row of a service arrives, or there is an error."""

import subprocess
import sys

import pandas as pd
import pytest
import shapely

import epagis
from epagis.formats.sources import read_layer
from kit.recipes import build, recipe
from kit.web_services import SERVICE, ArcGIS, OgcApi, Response, Wfs, X, Y, esri_field

NAMES = [f"M{n}" for n in range(25)]


def names(url, layer=None):
    return read_layer(url, layer)["NAME"].tolist()


def refusal(url, code):
    with pytest.raises(epagis.DataError) as caught:
        read_layer(url)
    assert caught.value.code == code
    return str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("service", "path", "layer"),
    [
        (ArcGIS(), SERVICE, "water line"),
        (ArcGIS(), f"{SERVICE}/", "515"),
        (ArcGIS(can_page=False), f"{SERVICE}/515", None),
        (ArcGIS(), f"{SERVICE}/515/query?outFields=SIZE&resultRecordCount=1&resultOffset=4&f=geojson", None),
        (ArcGIS(), "/arcgis/rest/services/Water/MapServer", None),
        (OgcApi(), "/api", None),
        (OgcApi(counts=False), "/api/collections", "mains"),
        (OgcApi(), "/api/collections/mains/items?f=html&limit=1", None),
        (Wfs(), "/geoserver/wfs", "mains"),
        (Wfs(counts=False), "/cgi?map=water&SERVICE=WFS&REQUEST=GetFeature&TYPENAMES=w:mains&COUNT=1", None),
        (Wfs(), "/cgi?map=water", "w:mains"),
    ],
)
def test_a_service_builds_however_its_address_was_copied(serve, service, path, layer):
    network = build(serve(service).url + path, {"dc_id": "NAME", "diameter": "SIZE", "layer": layer})
    assert network.pipes["dc_id"].tolist() == NAMES
    assert set(network.pipes["diameter"]) == {100}
    assert len(network.junctions) == 26
    # A ten-thousandth of a degree is 7.885 m at 45° north.
    assert network.pipes["length"].sum() == pytest.approx(25 * (7.885 if isinstance(service, OgcApi) else 10), 1e-3)


@pytest.mark.parametrize("can_page", [True, False])
def test_pages_may_be_shorter_than_the_server_says(serve, can_page):
    assert names(serve(ArcGIS(cap=7, can_page=can_page, maxRecordCount=1000)).url + SERVICE) == NAMES


def test_an_empty_page_is_not_the_last_while_the_flag_is_set(serve):
    class Filtered(ArcGIS):
        def query(self, asked):
            if "resultOffset" not in asked:
                return super().query(asked)
            if (offset := int(asked["resultOffset"])) == 10:
                return {"features": [], "exceededTransferLimit": True}
            return super().query(asked | {"resultOffset": offset - 10 if offset else 0})

    service = Filtered()
    service.lists_ids = False
    assert names(serve(service).url + SERVICE) == NAMES


def test_a_server_that_ignores_the_offset_is_read_by_ids_or_refused(serve):
    service = ArcGIS()
    service.heeds_offset = False
    url = serve(service).url + SERVICE
    assert names(url) == NAMES
    service.lists_ids = False
    assert "counts 25 features in 'Water Line', but gave 10" in refusal(url, "rows-missing")


def test_edits_during_the_download_lose_no_row_though_the_count_stays(serve):
    class Edited(ArcGIS):
        def query(self, asked):
            if asked.get("resultOffset") == "10":
                first = self.features.pop(0)
                self.features.append(first | {"attributes": {"OBJECTID": 900, "NAME": "new"}})
            return super().query(asked)

    assert names(serve(Edited()).url + SERVICE) == [*NAMES[1:], "new"]


def test_a_list_of_ids_that_is_cut_short_drops_no_row(serve):
    class Capped(ArcGIS):
        def query(self, asked):
            return {"objectIds": [1, 4]} if "returnIdsOnly" in asked else super().query(asked)

    assert names(serve(Capped()).url + SERVICE) == NAMES
    assert "but gave 2" in refusal(serve(Capped(can_page=False)).url + SERVICE, "rows-missing")


def test_a_feature_that_is_counted_but_never_sent_is_an_error(serve):
    class Lossy(ArcGIS):
        def query(self, asked):
            reply = super().query(asked)
            return reply | {"features": [f for f in reply.get("features", ()) if f["attributes"]["NAME"] != "M12"]}

    assert "but gave 24" in refusal(serve(Lossy()).url + SERVICE, "rows-missing")


@pytest.mark.parametrize(("service", "path"), [(ArcGIS(0), SERVICE), (OgcApi(0), "/api"), (Wfs(0), "/wfs")])
def test_an_empty_layer_is_no_fault(serve, service, path):
    assert read_layer(serve(service).url + path).geometry.tolist() == []


@pytest.mark.parametrize(
    "fault",
    [
        lambda page: page | {"links": []},
        lambda page: page | {"numberMatched": None, "links": [{"rel": "next", "href": "items?cursor=0"}]},
        lambda page: page | {"features": OgcApi().features[5:15]} if page["features"][0]["id"] == 10 else page,
        lambda page: page | {"numberMatched": 24} if page["features"][0]["id"] == 10 else page,
    ],
    ids=["no link", "a link in a circle", "overlapping pages", "edited meanwhile"],
)
def test_ogc_pages_that_do_not_add_up_are_an_error(serve, fault):
    service = OgcApi()
    server = serve(lambda request: fault(service(request)) if "items" in request.path else service(request))
    refusal(f"{server.url}/collections/mains", "rows-missing")


@pytest.mark.parametrize("counts", [True, False])
def test_an_ogc_page_may_be_empty_and_links_may_go_on_for_ever(serve, counts):
    service = OgcApi(counts=counts)

    def answer(request):
        number = int(request.asked.get("page", 0))
        start = {0: 0, 2: 10, 3: 20}.get(number, 99)
        request.asked["cursor"] = f"{start:x}"
        return service(request) | {"links": [{"rel": "next", "href": f"items?page={number + 1}"}]}

    assert names(serve(answer).url + "/collections/mains") == NAMES


def test_an_ogc_server_may_give_web_pages_unless_it_is_asked_for_json(serve):
    service = OgcApi(cap=25)
    assert names(serve(lambda r: service(r) if r.asked.get("f") == "json" else "<html></html>").url) == NAMES


def test_an_ogc_server_may_refuse_a_large_page(serve):
    service = OgcApi()
    server = serve(lambda r: Response({"description": "Too many"}, 400) if "limit" in r.asked else service(r))
    assert names(f"{server.url}/collections/mains") == NAMES


def test_latitude_comes_first_where_the_server_says_so(serve):
    service = OgcApi(1)
    service.features[0]["geometry"] = {"type": "Point", "coordinates": [45, 15, 7]}
    header = {"Content-Crs": "<http://www.opengis.net/def/crs/EPSG/0/4258>"}
    found = read_layer(serve(lambda request: Response(service(request), headers=header)).url + "/collections/mains")
    assert (found.crs, found.geometry.iloc[0]) == ("EPSG:4258", shapely.Point(15, 45, 7))


@pytest.mark.parametrize("counts", [True, False])
def test_a_wfs_that_ignores_the_start_is_an_error(serve, counts):
    service = Wfs(counts=counts)
    service.heeds_start = False
    assert "gave 10" in refusal(serve(service).url + "/wfs", "rows-missing")


def test_a_wfs_that_counts_no_further_than_its_limit_gives_all(serve):
    service = Wfs()
    service.count = 10
    assert names(serve(service).url + "/wfs") == NAMES


def test_a_wfs_that_breaks_off_gives_its_reason(serve):
    service = Wfs(counts=False)
    service.members[14:] = ["<wfs:truncatedResponse><w:Text>Database gone</w:Text></wfs:truncatedResponse>"]
    assert '"Database gone"' in refusal(serve(service).url + "/wfs", "rows-missing")


def test_wfs_pages_that_overlap_are_an_error(serve):
    service = Wfs()
    service.members[12] = service.members[3]
    assert "but gave 24" in refusal(serve(service).url + "/wfs", "rows-missing")


@pytest.mark.parametrize("vertices", ["45 15 45 15.001", "15 45 15.001 45"])
def test_a_wfs_in_degrees_lands_within_its_extent_whichever_axis_it_puts_first(serve, vertices):
    service = Wfs(1)
    corners = "<w:LowerCorner>14 44</w:LowerCorner><w:UpperCorner>16 46</w:UpperCorner>"

    def answer(request):
        text = service(request).replace("::32633", "::4326").replace(f"{X} {Y} {X + 10} {Y}", vertices)
        return text.replace("</wfs:Name>", f"</wfs:Name><w:WGS84BoundingBox>{corners}</w:WGS84BoundingBox>")

    assert read_layer(serve(answer).url + "/wfs").geometry[1].wkt == "LINESTRING (15 45, 15.001 45)"


def test_a_wfs_keeps_the_zeros_of_a_text_that_looks_like_a_number(serve):
    service = Wfs(2)
    service.members = [each.replace(">M", ">00") for each in service.members]
    assert names(serve(service).url + "/wfs") == ["000", "001"]


def test_fields_and_shapes_of_arcgis_keep_their_meaning(serve):
    fields = [esri_field("OBJECTID", "OID"), esri_field("LAID", "Date"), esri_field("N", "Integer")]
    service = ArcGIS(0, fields=fields, hasZ=True, extent={"spatialReference": {"wkid": 102671, "latestWkid": 3435}})
    outer, hole = [[0, 0], [0, 4], [4, 4], [4, 0], [0, 0]], [[1, 1], [2, 1], [2, 2], [1, 2], [1, 1]]
    shapes = [{"paths": [[[0, 0, 5], [1, 0, 6]], [[2, 0, 7], [3, 0, 8]]]}, None, {"rings": [outer, hole]}]
    shapes += [{"x": X, "y": Y, "z": 9}, {"x": "NaN", "y": "NaN"}]
    service.features = [{"attributes": {"objectid": n}, "geometry": shape} for n, shape in enumerate(shapes)]
    service.features[0]["attributes"] |= {"LAID": -86_400_000, "N": 7}
    service.about["advancedQueryCapabilities"], service.lists_ids = {"supportsPagination": True}, False
    found = read_layer(serve(service).url + SERVICE)
    assert found.crs == "EPSG:3435"
    assert (found["LAID"][0], found["N"][0], found["N"].dtype) == (pd.Timestamp("1969-12-31"), 7, "Int64")
    assert found.geometry[0].wkt == "MULTILINESTRING Z ((0 0 5, 1 0 6), (2 0 7, 3 0 8))"
    assert (found.geometry[2].area, found.geometry[3]) == (15, shapely.Point(X, Y, 9))
    assert found.geometry.isna().tolist() == [False, True, False, False, True]


def test_a_layer_that_hides_other_peoples_features_says_so(serve):
    service = ArcGIS(ownershipBasedAccessControlForFeatures={"allowOthersToQuery": False})
    with pytest.warns(epagis.EpagisWarning, match="Some may be hidden"):
        read_layer(serve(service).url + SERVICE)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The junctions have no elevations")
def test_a_draft_downloads_once_and_a_sync_sees_the_edits(serve, tmp_path):
    service, toml, model = ArcGIS(), tmp_path / "r.toml", tmp_path / "m.gpkg"
    server = serve(service)
    epagis.tasks.build(init=f"{server.url}{SERVICE}?gdbVersion=SDE.plans", output=toml)
    assert [each.asked.get("resultOffset") for each in server.requests].count("0") == 1
    epagis.tasks.build(toml, model)
    service.features[3]["attributes"]["SIZE"] = 150
    epagis.tasks.sync(toml, model, tmp_path / "new.gpkg")
    pipes = epagis.read(tmp_path / "new.gpkg").pipes
    assert pipes["dc_id"][pipes["diameter"] == 150].tolist() == ["M3"]
    assert {each.asked["gdbVersion"] for each in server.requests} == {"SDE.plans"}


def test_a_service_is_never_written_to(serve):
    server = serve(ArcGIS())
    with pytest.raises(epagis.EpagisError, match="cannot write"):
        epagis.write(epagis.build(recipe()), server.url + SERVICE)
    assert server.requests == []


@pytest.mark.slow
def test_a_build_from_files_does_not_import_the_client():
    code = "import sys, epagis.building.drafting; sys.exit('requests' in sys.modules or 'truststore' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
