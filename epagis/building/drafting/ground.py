"""Where a draft can get elevations from."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import CRS

from epagis.building.drafting import vocabulary as words
from epagis.building.drafting.fields import Fields
from epagis.building.drafting.kinds import Use
from epagis.building.drafting.sections import Setting, source_lines
from epagis.building.drafting.text import Line, Section
from epagis.building.filling.elevations import elevations_from_raster
from epagis.errors import EpagisError, import_extra
from epagis.formats.library_warnings import without_warnings_of
from epagis.model.plane import midpoints

_SAMPLE = 300
_FEWEST_HEIGHTS = 20  # on hydrants or valves, for them to show the ground
_USUAL_RASTERS = (".tif", ".tiff", ".asc", ".img", ".vrt", ".dem", ".hgt", ".bil")


def elevation_sections(
    uses: list[Use],
    files: Mapping[str, Path],
    setting: Setting,
    unused: dict[str, str],
    chosen: Mapping[str, Mapping[str, Any]],
) -> list[Section]:
    """The best source first. Files that are rasters of something else are added to `unused`."""
    unit = setting.either("m", "ft")
    sections = list(_rasters(files, setting, unused))
    nodes = [use.fields for use in uses if use.role == "junctions"]
    share = max(_share_with_z(fields) for fields in (*nodes, *(use.fields for use in uses if use.role == "pipes")))
    if share >= 0.5:
        lines = {"z": Line(True, f"{share:.0%} of the vertices have a Z"), "unit": Line(unit, "the unit of Z")}
        sections.append(Section("elevations", lines=lines))
    for use in (use for use in uses if use.role == "elevations"):
        if section := _surface(use, unit, chosen.get(use.fields.found.name, {}), any_field=True):
            sections.append(section)
        else:
            unused[use.fields.found.name] = "it has no field of heights, and no Z"
    surveyed = any(fields.number_field("elevation") for fields in nodes)
    if not sections and not surveyed:
        assets = (use for use in uses if use.role in ("hydrants", "isolation_valves", "demands"))
        sections += filter(
            None, (_surface(each, unit, {}) for each in assets if len(each.fields.shapes) >= _FEWEST_HEIGHTS)
        )
    if sections or surveyed:
        check = "a node that nothing above covers takes its elevation from its neighbours"
        sections.append(Section("elevations", lines={"along_pipes": Line(True, check)}))
    return sections


def is_in_feet(crs: CRS | None) -> bool:
    return bool(crs and crs.is_projected and "foot" in crs.axis_info[0].unit_name.lower())


def _share_with_z(fields: Fields) -> float:
    """A GIS gives every vertex a Z of 0, or one made-up value, where nothing was surveyed."""
    z = shapely.get_coordinates(fields.shapes.to_numpy(), include_z=True)[:, 2]
    real = (z != 0) & (z > -500) & (z < 30_000)
    return float(real.mean()) if len(np.unique(z[real])) > 1 else 0.0


def _surface(use: Use, unit: str, chosen: Mapping[str, Any], *, any_field: bool = False) -> Section | None:
    fields = use.fields
    field = fields.number_field("elevation")
    if any_field and not field:
        named = (name for name in fields.filled if words.says(f"{words.CONTOURS}|{words.SPOT_HEIGHTS}|value", name))
        field = next((name for name in named if fields.is_numeric(name)), None)
    field = chosen.get("elevation", field)
    found, lines = fields.found, source_lines(use)
    numbers = fields.numbers(field) if field else None
    if field and numbers and (any_field or (numbers.values.fillna(0) != 0).mean() >= 0.5):
        lines["field"] = Line(field, "the ground is interpolated between these heights")
        if blanks := [*numbers.blanks, *([0] if fields.dimension == 0 and (numbers.values == 0).any() else [])]:
            lines["blank"] = Line(blanks, "these count as missing")
        unit = fields.unit(field, words.LENGTHS) or unit
    elif _share_with_z(fields) >= 0.5:
        lines["z"] = Line(True, "the ground is interpolated between these heights")
    else:
        return None
    lines["unit"] = Line(unit, "the unit of the heights")
    heading = f"{found.name} ({len(fields.shapes):,})"
    return Section("elevations", found.name, heading, lines, doubts=use.doubts([field]), offered={"elevation": field})


def _rasters(files: Mapping[str, Path], setting: Setting, unused: dict[str, str]) -> Iterator[Section]:
    mains = setting.mains
    places = gpd.GeoDataFrame(
        geometry=midpoints(mains.geometry.to_numpy()[:: max(1, len(mains) // _SAMPLE)]), crs=mains.crs
    )
    found = []
    for name, path in files.items():
        try:
            rasterio = import_extra("rasterio", "raster", "Reading elevations from a raster")
        except EpagisError as error:
            unused |= {name: str(error)} if path.suffix.lower() in _USUAL_RASTERS else {}
            continue
        try:
            with without_warnings_of("rasterio"), rasterio.open(path) as raster:
                picture = raster.count > 2 or (raster.dtypes[:1] == ("uint8",) and not words.says(r"d[et]m|elev", name))
                crs = CRS.from_user_input(raster.crs) if raster.crs else None
                stated = bool(raster.count and raster.units[0]) or bool(crs and len(crs.axis_info) > 2)
                unit = None if stated else "ft" if is_in_feet(crs or mains.crs) else "m"
                cell = abs(raster.res[0]) * (1e5 if crs and crs.is_geographic else 1)
                covers = not picture and elevations_from_raster(places, path, unit=unit).notna().any()
        except (rasterio.errors.RasterioError, EpagisError, OSError, ValueError):
            unused |= {name: "it cannot be read as a raster"} if path.suffix.lower() in _USUAL_RASTERS else {}
            continue
        if picture or words.says(words.NO_GROUND, path.stem):
            unused[name] = "it is a raster, but not of the ground"
        elif not covers:
            unused[name] = "it has no heights where the mains are"
        else:
            lines = {"source": Line(path, "it is taken to hold the ground's elevation")}
            lines |= {"unit": Line(unit, "the raster does not state the unit of its heights")} if unit else {}
            found.append((words.says(r"dsm|mns|\bdom\b", path.stem), cell, Section("elevations", name, lines=lines)))
    yield from (section for *_, section in sorted(found, key=lambda each: each[:2]))
