"""Download a layer of mains from each kind of service into a GeoPackage, beside ogr2ogr.

    python benchmarks/services.py [FEATURES] [REPEATS]

The servers are the tests' own, on loopback. They keep each reply, and a first round is not timed, so the times are the
clients'. Both clients run as commands, so starting Python counts against epagis. ogr2ogr is told the server's largest
page. epagis also checks the count and, for ArcGIS, every object ID, and gives the words of the coded values.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import pyogrio

from postgis import seconds

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from kit.web_services import SERVICE, ArcGIS, OgcApi, Response, Wfs, coded, esri_field, serving

PAGE = 2000
OURS = """
import sys
from epagis.building.reading.rows import read_rows
from epagis.building.recipe import Recipe
read_rows(Recipe({}, "", None), {"source": sys.argv[1]}).frame.to_file(sys.argv[2], use_arrow=True)
"""


def keeping_replies(service):
    kept = {}

    def answer(request):
        key = (request.path, str(request.asked))
        if key not in kept:
            reply = service(request)
            kept[key] = (json.dumps(reply) if isinstance(reply, dict) else reply).encode()
        return Response(
            kept[key], headers={"Content-Type": "application/json" if kept[key][:1] == b"{" else "text/xml"}
        )

    return answer


def main(features: int = 100_000, repeats: int = 3) -> None:
    arcgis = ArcGIS(features, cap=PAGE)
    arcgis.about["fields"][-1] = esri_field("SIZE", "Integer", coded({100: "DN 100"}))
    query = "/515/query?where=1%3D1&outFields=*&orderByFields=OBJECTID&f=json"
    jobs = {
        "ArcGIS feature service": (arcgis, SERVICE, f"ESRIJSON:{{}}{query}", "-oo", "FEATURE_SERVER_PAGING=YES"),
        "OGC API Features": (OgcApi(features, cap=PAGE), "/collections/mains", "OAPIF:{}", "-oo", f"PAGE_SIZE={PAGE}"),
        "WFS 2.0": (
            Wfs(features, cap=PAGE),
            "/wfs",
            "WFS:{}",
            *f"--config OGR_WFS_PAGING_ALLOWED ON --config OGR_WFS_PAGE_SIZE {PAGE}".split(),
        ),
    }
    print(f"{features:,} features, mean of {repeats}\n")
    print("| Service | epagis | ogr2ogr | Ratio of times (range) |\n|---|---|---|---|")
    for job, (service, path, source, *options) in jobs.items():
        pairs = []
        with serving(keeping_replies(service)) as server, tempfile.TemporaryDirectory() as folder:
            for run in range(repeats + 1):
                url, ours, theirs = (
                    server.url + path,
                    Path(folder, f"ours{run}.gpkg"),
                    Path(folder, f"theirs{run}.gpkg"),
                )
                mine = seconds(sys.executable, "-c", OURS, url, ours)
                pairs.append((mine, seconds("ogr2ogr", theirs, source.format(url), *options)))
                assert [pyogrio.read_info(file)["features"] for file in (ours, theirs)] == [features] * 2
        ratios = [mine / peers for mine, peers in pairs[1:]]
        means = " | ".join(f"{statistics.mean(each):.1f} s" for each in zip(*pairs[1:], strict=True))
        print(
            f"| {job} | {means} | {statistics.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) |", flush=True
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
