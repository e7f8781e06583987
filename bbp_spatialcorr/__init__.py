"""Spatial correlation for simulated ground motions (Wang, Olsen & Day, 2021)."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from .errors import SpatialCorrError, SpatialCorrWarning
from .version import __version__

if TYPE_CHECKING:
    from .broadband.campaign import campaign
    from .broadband.report_step import SpatialCorrelationReport
    from .broadband.step import SpatialCorrelation
    from .ensemble import Ensemble
    from .formats.bbp import read_bbp
    from .formats.stations import read_stations
    from .jobs.adjust import adjust
    from .jobs.apply import apply
    from .jobs.calibrate import calibrate
    from .jobs.export import export
    from .jobs.field import sample_field
    from .jobs.fit import fit
    from .jobs.inspect import inspect
    from .jobs.measure import measure
    from .jobs.restore import restore
    from .models.files import load_model
    from .streams import correlate_stream
    from .validation.results import read_validation
    from .validation.single_run import report
    from .validation.validate import EventRuns, validate, validate_events

__all__ = [
    "Ensemble",
    "EventRuns",
    "SpatialCorrError",
    "SpatialCorrWarning",
    "SpatialCorrelation",
    "SpatialCorrelationReport",
    "__version__",
    "adjust",
    "apply",
    "calibrate",
    "campaign",
    "correlate_stream",
    "export",
    "fit",
    "inspect",
    "load_model",
    "measure",
    "read_bbp",
    "read_stations",
    "read_validation",
    "report",
    "restore",
    "sample_field",
    "validate",
    "validate_events",
]

# Imported on first use: ObsPy loads this package whenever it probes a file's format.
_MODULES = {
    "Ensemble": "ensemble",
    "SpatialCorrelation": "broadband.step",
    "SpatialCorrelationReport": "broadband.report_step",
    "adjust": "jobs.adjust",
    "apply": "jobs.apply",
    "calibrate": "jobs.calibrate",
    "campaign": "broadband.campaign",
    "correlate_stream": "streams",
    "export": "jobs.export",
    "fit": "jobs.fit",
    "load_model": "models.files",
    "measure": "jobs.measure",
    "read_bbp": "formats.bbp",
    "read_stations": "formats.stations",
    "inspect": "jobs.inspect",
    "report": "validation.single_run",
    "restore": "jobs.restore",
    "sample_field": "jobs.field",
    "EventRuns": "validation.validate",
    "read_validation": "validation.results",
    "validate": "validation.validate",
    "validate_events": "validation.validate",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
