"""Small ensembles, and CSV files read without the package."""

import csv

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
