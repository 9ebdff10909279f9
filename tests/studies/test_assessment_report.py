"""The report of an assessment: its figures, its workbook, and its pages as Chromium prints them."""

import base64
import io
import re
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
from PIL import Image

import epagis
from kit.browser import start_chromium

pytestmark = pytest.mark.slow
TOWN = Path(__file__).parents[2] / "sample_data" / "town.inp"
TITLE = "</style><script>alert(1)</script> $x^$"
TANK = "=1+1<b>$^$"
MARGIN = 16 / 25.4 * 72  # points
TABLES = """return [...document.querySelectorAll('table:not(.facts)')].map(
    (table) => [table.caption?.textContent ?? '',
    [...table.rows].map((row) => [...row.cells].map((c) => c.textContent))])"""


def letters(text):
    """Without what a line may break at. PDFium gives a hyphen at the end of a line as the code 2."""
    return re.sub(r"[\s\x02-]", "", text)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "town.inp").write_text(TOWN.read_text().replace("Beacon", TANK))
    town = epagis.add_to_scenario(epagis.read(folder / "town.inp"), "2040", growth=1.3)
    town.other_layers["customers"] = gpd.GeoDataFrame(
        {"dc_id": ["007"], "owner": ["Private Name"]}, geometry=town.junctions.geometry[:1]
    )
    epagis.write(town, folder / "town.gpkg")
    epagis.tasks.profile(folder / "town.gpkg", places=["Castle", "J40"], save="To the school")
    (folder / "studies").mkdir()
    epagis.tasks.fireflow(folder / "town.gpkg", folder / "studies/fire.gpkg", junctions=["J40", "J100"], required=45)
    outputs = {"report": folder / "report.html", "workbook": folder / "report.xlsx", "title": TITLE}
    epagis.tasks.assess(
        folder / "town.gpkg", folder / "assessed.gpkg", all_scenarios=True, chapter_folder=folder / "studies", **outputs
    )
    return folder


@pytest.fixture(scope="module")
def browser(folder):
    browser = start_chromium()
    browser.get((folder / "report.html").as_uri())
    yield browser
    browser.quit()


def test_the_page_stands_alone_and_has_every_chapter(folder, browser):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert not re.search(r'<script|<b>|(src|href)="(?!data:|#)|url\(|Private Name', page)
    assert browser.title == TITLE
    assert [each.text.partition(". ")[2] for each in browser.find_elements("css selector", "h2[id]")] == [
        *("The model and its assumptions", "Failures and their causes", "Pressure zones", "Service to customers"),
        *("Pipes", "Storage", "Pumping", "Profiles", "Scenarios compared", "Fire flow", "Warnings"),
    ]


@pytest.mark.parametrize(
    ("caption", "layer", "columns"),
    [
        ("Storage needed, against what is there", "tanks", {2: "balancing_storage", 5: "storage_needed"}),
        ("The tanks in the run", "tanks", {1: "lowest_level", 6: "turnover"}),
        ("Pump stations", "pump_stations", {2: "capacity", 3: "firm_capacity", 5: "station_demand"}),
        ("The pumps in the run", "pumps", {1: "daily_hours", 5: "daily_energy", 6: "daily_cost"}),
        ("The worst places", "service", {2: "elevation", 3: "lowest_pressure"}),
        ("The pipes with the highest velocity or head loss", "pipes", {4: "peak_velocity", 5: "peak_headloss"}),
    ],
)
def test_a_printed_figure_is_its_layers(folder, browser, caption, layer, columns):
    rows = next(rows for title, rows in browser.execute_script(TABLES) if title == caption)[1:]
    stored = gpd.read_file(folder / "assessed.gpkg", layer=layer).set_index("dc_id")
    assert rows
    for row in rows:
        for place, column in columns.items():
            assert row[place] == f"{stored.loc[row[0], column]:,.{len(row[place].partition('.')[2])}f}"


def test_the_workbook_keeps_text_as_text(folder):
    book = openpyxl.load_workbook(folder / "report.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in (TANK, "007", "2040")} == {"s"}
    assert not [cell for cell in cells if cell.data_type == "f" or cell.value == "Private Name"]
    sheet = pd.DataFrame(book["Tanks"].values).T.set_index(0).T
    tanks = gpd.read_file(folder / "assessed.gpkg", layer="tanks")
    assert sheet["ID"].tolist() == ["Castle", TANK]
    assert sheet["Storage needed (m³)"].tolist() == pytest.approx(tanks["storage_needed"].tolist())
    assert book["Failures"].max_row - 1 == len(gpd.read_file(folder / "assessed.gpkg", layer="failures"))


def test_no_picture_runs_into_its_edge(folder):
    pictures = re.findall(r'src="data:image/png;base64,([^"]+)"', (folder / "report.html").read_text(encoding="utf-8"))
    assert len(pictures) == 10
    for each in pictures:
        grey = np.array(Image.open(io.BytesIO(base64.b64decode(each))).convert("L"))
        assert min(grey[[0, -1]].min(), grey[:, [0, -1]].min()) == 255
        assert (grey < 200).mean() > 0.01


@pytest.mark.parametrize("inches", [(8.27, 11.69), (8.5, 11)], ids=["A4", "Letter"])
def test_it_prints_with_no_cut_table_and_no_clipped_map(browser, inches):
    pdfium = pytest.importorskip("pypdfium2")
    paper = {"paperWidth": inches[0], "paperHeight": inches[1]}
    document = pdfium.PdfDocument(base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", paper)["data"]))
    texts, pictures = [], 0
    for number, page in enumerate(document, 1):
        (width, height), text = page.get_size(), page.get_textpage()
        assert f"Page {number} of {len(document)}" in text.get_text_range()
        texts.append(letters(text.get_text_bounded(MARGIN - 1, MARGIN, width - MARGIN + 1, height - MARGIN + 1)))
        for image in page.get_objects([pdfium.raw.FPDF_PAGEOBJ_IMAGE]):
            left, bottom, right, top = image.get_bounds()
            assert min(left, bottom, width - right, height - top) > MARGIN - 2
            pictures += 1
        assert len(texts[-1]) > 100
    document.close()
    assert pictures == len(browser.find_elements("tag name", "img"))
    # Each row is whole on one page, inside the margins, and under the headings of its table.
    for _, (headings, *rows) in browser.execute_script(TABLES):
        above = letters("".join(headings))
        for row in rows:
            assert any(above in text and letters("".join(row)) in text for text in texts), row


def test_a_model_with_no_coordinates_has_maps_and_takes_any_answer_as_a_chapter(tmp_path):
    shutil.copy(TOWN, path := tmp_path / "bare.inp")
    path.write_text(re.sub(r"\[(COORDINATES|VERTICES)\][^[]*", "", path.read_text()))
    town = epagis.read(path)
    small = epagis.answers.simplify(town, diameter=150, duration=0)
    epagis.assess(town, duration=0, chapters=[small]).write(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 6
    assert "pipes up to 150 mm" in page
