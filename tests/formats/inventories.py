"""One small inventory, and the means to write it in each format."""

import json

import numpy as np

from bbp_spatialcorr.formats.buildings import read_buildings

BUILDINGS = [("007", -117.25, 34.125, 250), ("b 2", -117.0, 34.25, 1200), ("=A1", -117.125, 34.0, 760)]


def read(path, content=None):
    """Each building's id, position and Vs30."""
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    found = read_buildings(path)
    vs30 = np.full(len(found), np.nan) if found.vs30_m_s is None else found.vs30_m_s.round(6)
    names = found.names or [None] * len(found)
    rows = zip(names, found.lons.round(7).tolist(), found.lats.round(7).tolist(), vs30.tolist(), strict=True)
    return [(*place, None if np.isnan(value) else value) for *place, value in rows]


def table(heading="id,lon,lat,vs30", row="{},{},{},{}", buildings=BUILDINGS):
    return "".join(f"{line}\n" for line in (heading, *(row.format(*each) for each in buildings)))


def point(lon, lat):
    return {"type": "Point", "coordinates": [lon, lat]}


def feature(geometry, **properties):
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members}, ensure_ascii=False, indent=1)


def nrml(content):
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">\n{content}</nrml>'
    )
