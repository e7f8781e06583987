"""The paper's seven earthquakes. Each layout's file states where its positions come from."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..errors import SpatialCorrError, suggest
from ..formats.stations import Stations, read_stations
from .synthetic import PointSource

DATA = Path(__file__).with_name("data")


@dataclass(frozen=True)
class Earthquake:
    label: str  # BBP's
    name: str
    source: PointSource

    @property
    def stations(self) -> Stations:
        return read_stations(DATA / f"{self.label}.stl")

    @property
    def layout(self) -> str:
        lines = (DATA / f"{self.label}.stl").read_text().splitlines()
        return " ".join([line[2:] for line in lines if line.startswith("#")][:-1])


# Magnitudes and epicentres follow from the NGA-West2 table of Bodenmann, Baker & Stojadinovic (2023), which
# lacks North Palm Springs. Depths are nominal: they only scale the test motions.
EVENTS = (
    Earthquake("LOMAP", "1989 Loma Prieta", PointSource(-121.883, 37.041, 17.5, 6.93)),
    Earthquake("Landers", "1992 Landers", PointSource(-116.433, 34.200, 7.0, 7.28)),
    Earthquake("NR", "1994 Northridge", PointSource(-118.554, 34.206, 17.5, 6.69)),
    Earthquake("NORTHPS", "1986 North Palm Springs (stand-in layout)", PointSource(-116.61, 34.00, 11.0, 6.1)),
    Earthquake("WHITTIER", "1987 Whittier Narrows", PointSource(-118.081, 34.049, 14.6, 5.99)),
    Earthquake("CHINOH", "2008 Chino Hills", PointSource(-117.766, 33.947, 14.7, 5.39)),
    Earthquake("ALUMR", "2007 Alum Rock", PointSource(-121.776, 37.432, 9.0, 5.45)),
)


def find_event(label: str) -> Earthquake:
    for event in EVENTS:
        if event.label.lower() == label.lower():
            return event
    raise SpatialCorrError(f"unknown event {label!r}. {suggest(label, (event.label for event in EVENTS))}")
