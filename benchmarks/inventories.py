"""Reading 100,000 buildings in each format, against the library that parses that format and does nothing more."""

import csv
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from support import Rows, in_turn, uniform_sites

from bbp_spatialcorr.formats.buildings import read_buildings

COUNT, MOST_TIMES = 100_000, 5
LONS, LATS = uniform_sites(COUNT).round(6)
IDS, VS30 = [f"b{number}" for number in range(COUNT)], np.random.default_rng(2).integers(180, 900, COUNT)
BUILDINGS = list(zip(IDS, LONS.tolist(), LATS.tolist(), VS30.tolist(), strict=True))
UTM = "EPSG:32611"

Files = Iterator[tuple[str, Path, str, Callable[[], object]]]  # the format, its file, and the library and its call


def written(path: Path, text: str) -> Path:
    path.write_text(text, encoding="utf-8")
    return path


def rows_of(path: Path, delimiter: str = ",") -> list[list[str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter))


def nrml(content: str) -> str:
    return f'<?xml version="1.0"?>\n<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">\n{content}\n</nrml>\n'


def tables(scratch: Path) -> Files:
    lines = [f"{name},{lon},{lat},{vs30},W1,1,250000\n" for name, lon, lat, vs30 in BUILDINGS]
    heading = "id,lon,lat,vs30,taxonomy,number,structural\n"
    plain = written(scratch / "plain.csv", heading + "".join(lines))
    yield "CSV", plain, "csv", lambda: rows_of(plain)

    text = (heading + "".join(lines)).replace(",", ";").replace(".", ",").replace("W1", '"Cañada; 2"')
    saved = written(scratch / "saved.csv", text.replace("\n", "\r\n"))
    yield "CSV with quotes, accents and decimal commas", saved, "csv", lambda: rows_of(saved, ";")

    listed = written(
        scratch / "list.stl", "".join(f"{lon} {lat} {name} {vs30}\n" for name, lon, lat, vs30 in BUILDINGS)
    )
    yield "BBP's list", listed, "csv", lambda: rows_of(listed, " ")

    parts = [written(scratch / f"part{at}.csv", heading + "".join(lines[at::4])) for at in range(4)]
    names = " ".join(part.name for part in parts)
    model = written(scratch / "several.xml", nrml(f"<exposureModel><assets>{names}</assets></exposureModel>"))
    yield "an exposure with four CSV files", model, "csv", lambda: list(map(rows_of, parts))


def markup(scratch: Path) -> Files:
    assets = "".join(
        f'<asset id="{name}" taxonomy="W1" number="1"><location lon="{lon}" lat="{lat}"/>'
        '<costs><cost type="structural" value="250000"/></costs></asset>\n'
        for name, lon, lat, _ in BUILDINGS
    )
    inline = written(scratch / "inline.xml", nrml(f"<exposureModel><assets>{assets}</assets></exposureModel>"))
    yield "an exposure with its assets inline", inline, "ElementTree", lambda: ElementTree.parse(inline)

    sites = "".join(f'<site lon="{lon}" lat="{lat}" vs30="{vs30}"/>\n' for _, lon, lat, vs30 in BUILDINGS)
    model = written(scratch / "sites.xml", nrml(f"<siteModel>{sites}</siteModel>"))
    yield "a site model in XML", model, "ElementTree", lambda: ElementTree.parse(model)


def maps(scratch: Path) -> Files:
    import pyogrio.raw
    import pyproj
    import shapely

    easts, norths = pyproj.Transformer.from_crs("EPSG:4326", UTM, always_xy=True).transform(LONS, LATS)
    points, outlines = shapely.points(LONS, LATS), shapely.box(easts - 8, norths - 5, easts + 8, norths + 5)
    for what, name, shapes, crs in (
        ("GeoJSON points", "points.geojson", points, "EPSG:4326"),
        ("GeoJSON outlines in UTM", "outlines.geojson", outlines, UTM),
        ("a shapefile of points", "points.shp", points, "EPSG:4326"),
        ("a shapefile of outlines in UTM", "outlines.shp", outlines, UTM),
        ("a GeoPackage of points", "points.gpkg", points, "EPSG:4326"),
        ("a GeoPackage of outlines in UTM", "outlines.gpkg", outlines, UTM),
    ):
        path, fields = scratch / name, [np.array(IDS, object), VS30]
        pyogrio.raw.write(
            path, shapely.to_wkb(shapes), fields, ["id", "vs30"], crs=crs, geometry_type=shapes[0].geom_type
        )
        if path.suffix == ".geojson":
            yield what, path, "json", lambda path=path: json.loads(path.read_bytes())
        else:
            yield what, path, "pyogrio", lambda path=path: pyogrio.raw.read(path)

    features = [
        {
            "id": f"XX.{name}",
            "properties": {"code": name, "name": "A place", "network": "XX", "station_type": "seismic", "vs30": vs30},
            "geometry": {"type": "Point", "coordinates": [lon, lat]},
        }
        for name, lon, lat, vs30 in BUILDINGS
    ]
    stations = written(scratch / "stationlist.json", json.dumps({"type": "FeatureCollection", "features": features}))
    yield "ShakeMap's station list", stations, "json", lambda: json.loads(stations.read_bytes())


def inventories(scratch: Path) -> Rows:
    for files in (tables, markup, maps):
        for what, path, library, parse in files(scratch):
            np.testing.assert_allclose(np.sort(read_buildings(path).lons), np.sort(LONS), atol=1e-7, rtol=0)
            ours_s, theirs_s = in_turn([lambda path=path: read_buildings(path), parse], 2)
            ratio = ours_s / theirs_s
            measured = f"{ratio:.1f} times as long as {library} ({ours_s:.2f} s, {theirs_s:.2f} s)"
            yield f"Reading {COUNT:,} buildings from {what}", measured, f"{MOST_TIMES} times", ratio <= MOST_TIMES


CASES = {"inventories": inventories}
