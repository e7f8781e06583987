"""Small ensembles, and CSV files read without the package."""

import csv

import numpy as np

from ..helpers import STATIONS, make_run


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def make_outdata(folder, sources=2, stations=STATIONS, **shape):
    for number in range(sources):
        sim_id = 10 + number
        listed, _ = make_run(folder / str(sim_id), stations, prefix=f"{sim_id}.", seed=number, **shape)
    return listed.rename(folder.parent / "stations.stl"), folder


def make_split(folder, stations=STATIONS):
    """The run of `make_run`, cut into two pieces."""
    names = list(stations)
    for sim_id, piece in (("10", names[::2]), ("11", names[1::2])):
        listed, _ = make_run(folder / sim_id, {name: stations[name] for name in piece}, prefix=f"{sim_id}.")
    listed.unlink()
    return folder


def fields_of(folder):
    """An OpenQuake export's values: (event, site, measure)."""
    sites = len(rows_of(folder / "sites.csv"))
    table = np.genfromtxt(folder / "gmfs.csv", delimiter=",", skip_header=1, ndmin=2)[:, 2:]
    return table.reshape(-1, sites, table.shape[1])


def write_exposure(path, lons, lats):
    rows = (
        f"a{number},{lon:.5f},{lat:.5f},midrise,1,1000\n"
        for number, (lon, lat) in enumerate(zip(lons, lats, strict=True))
    )
    path.write_text("id,lon,lat,taxonomy,number,structural\n" + "".join(rows))
    return path
