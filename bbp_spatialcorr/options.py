"""The one options object. Flags, YAML keys, XML keywords and Python arguments all become this."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from .calibration.correction import Calibration
from .conversions import Converter, checked, choice, integer, number, sigma_or_table, switch
from .errors import SpatialCorrError, error_at, suggest, warn
from .fields.sampler import FieldSettings
from .formats.documents import check_version, format_yaml, read_yaml
from .formats.text import to_number
from .formats.units import Units, parse_units, units_option
from .geometry import coordinate_problem
from .models.files import Model, built_in_models
from .waveforms.perturb import FilterSettings, SigmaTable

FORMAT_VERSION = 1
MAX_SEED = 2**63 - 1
IN_MEMORY = "(in memory)"  # stands in a manifest for an input that was no file
AUTO = "auto"  # as tau: the published one, less the runs' own
SELF = "self"  # as the calibration: each run is calibrated from its own records
CONFIG_FILE = "config_file"  # among the given options, the file that some of them came from
_UNSET = ("null", "none", "~", "")


def _tau(value: Any) -> float | SigmaTable | str:
    if isinstance(value, str) and value.strip().lower() == AUTO:
        return AUTO
    try:
        return sigma_or_table(value)
    except ValueError as error:
        raise ValueError(f"{AUTO}, {error}") from None


def _text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise ValueError("a name or a path")
    return str(os.fspath(value))


def _model(value: Any) -> str | Model:
    """A name, a path, a model, or the result of `fit` or `adjust`."""
    value = getattr(value, "model", value) if hasattr(value, "files") else value
    return value if isinstance(value, Model) else _text(value)


def _calibration(value: Any) -> str | Calibration:
    """The word self, a path, a calibration, or the result of `calibrate`."""
    value = getattr(value, "calibration", value)
    if isinstance(value, Calibration):
        return value
    if isinstance(value, os.PathLike) and os.fspath(value) == SELF:  # pathlib drops the dot of ./self
        return f"./{SELF}"
    return SELF if _text(value).strip().lower() == SELF else _text(value)


def _places(value: Any) -> object:
    """A path or a table, which is read once the runs are."""
    if isinstance(value, str | os.PathLike):
        return _text(value)
    if isinstance(value, numbers.Number | bytes | list | tuple):
        raise ValueError("a path, or a table with named columns")
    return value


def point_source(text: str) -> list[float] | None:
    """The four numbers, if this value of the option `source` is not made of paths."""
    numbers = [to_number(word) for word in re.split(r"[,\s]+", text.strip("()[] "))]
    return None if None in numbers else [number for number in numbers if number is not None]


def _source(value: Any) -> str:
    """Paths, or four numbers, as one text with commas between them."""
    parts = [value] if isinstance(value, str | os.PathLike) or not isinstance(value, Iterable) else list(value)
    text = ",".join(str(part) if isinstance(part, numbers.Real) else _text(part).strip() for part in parts)
    point = point_source(_text(text))
    if point is None:
        return text
    takes = ".src files, an SRF, an OpenQuake or ShakeMap rupture, or the four numbers LON,LAT,DEPTH_KM,MAGNITUDE"
    if len(point) != 4 or not (0 <= point[2] <= 700 and 0 < point[3] <= 10):
        raise ValueError(takes)
    if problem := coordinate_problem(*point[:2]):
        raise ValueError(takes, f"Its {problem}.")
    return ",".join(map(repr, point))


def _option(default: Any, convert: Converter, about: str, metavar: str | None = None) -> Any:
    return field(default=default, metadata={"convert": convert, "help": about, "metavar": metavar})


def _one_of(about: str, *choices: str) -> Any:
    return _option(choices[0], choice(*choices), f"{about} (default {choices[0]})", "|".join(choices))


@dataclass(frozen=True)
class Options:
    """Build it with `make_options`, which checks the values. docs/options.md describes each."""

    model: str | Model = _option("wang2021", _model, "a built-in model or a model file (default wang2021)", "MODEL")
    sigma: float | SigmaTable | None = _option(
        None,
        sigma_or_table,
        "the standard deviation (sd) of ln amplitude, or a table HZ:SD,HZ:SD (default: the model's own, else 0.5)",
        "SD",
    )
    tau: float | SigmaTable | str = _option(
        0.0,
        _tau,
        "sd of a between-event term shared by all stations, or a table HZ:SD; auto adds what the runs lack against "
        "the published tau (default 0)",
        "SD|auto",
    )
    calibration: str | Calibration | None = _option(
        None,
        _calibration,
        "also take out the simulation's excess scatter: self learns it from each run alone, and is recommended for "
        "SDSU; a file is from `calibrate`",
        "self|FILE",
    )
    source: str | None = _option(
        None,
        _source,
        "the rupture, for a calibration: its .src files, an SRF, an OpenQuake or ShakeMap rupture, or "
        "LON,LAT,DEPTH_KM,MAGNITUDE (default: found with the run)",
        "SOURCE",
    )
    target_sigma: float | SigmaTable | None = _option(
        None,
        sigma_or_table,
        "the sd of ln Fourier amplitude (EAS) that a calibration aims at, or a table HZ:SD,HZ:SD "
        "(default: that which gives response spectra the scatter of NGA-West2)",
        "SD",
    )
    durations: bool | None = _option(
        None, switch, "let a calibration give durations their published scatter too (default on)"
    )
    duration_sigma: float | None = _option(
        None,
        number(0, 1.5),
        "the sd of ln D5-75 that a calibration aims at (default: that of Afshari & Stewart, 2016)",
        "SD",
    )
    site_response: bool | None = _option(
        None, switch, "whether the records hold site response (default: as their workflow says)"
    )
    merging_frequency: float | None = _option(
        None,
        number(0.2, 50),
        "where the runs' deterministic and stochastic parts merge (default: as their workflow says, else 1)",
        "HZ",
    )
    sites: object = _option(
        None,
        _places,
        "make the result at these buildings, and not at the stations: CSV, GeoJSON, a shapefile, a GeoPackage, or an "
        "OpenQuake exposure or site model",
        "FILE",
    )
    condition_on: object = _option(
        None,
        _places,
        "agree with these recordings: a ShakeMap station file, OpenQuake's station data, a table, or a station list "
        "beside its seismograms",
        "FILE",
    )
    max_distance: float | None = _option(
        None, number(0), "the most km that a site or a recorder may be from the nearest station (default 10)", "KM"
    )
    keep_outliers: bool | None = _option(None, switch, "condition on recordings that look wrong too (default off)")
    reference_vs30: float | None = _option(
        None,
        number(150, 3500),
        "the Vs30 in m/s that records without site response stand for (default: their velocity model's, else 500)",
        "VS30",
    )
    site_term: bool | None = _option(None, switch, "bring each site to its own Vs30 (default on)")
    rho: float = _option(0.7, number(-1, 1), "the correlation between a station's components (default 0.7)", "RHO")
    out_of_band: str = _option(
        "taper",
        choice("taper", "paper", "none"),
        "what happens outside the model's band (default taper, or paper with --no-protect-onset)",
        "taper|paper|none",
    )
    phase: str = _one_of("minimum chooses a causal filter, for noisy recordings", "zero", "minimum")
    preserve: str = _one_of(
        "what is kept: the median or mean Fourier amplitude, or, as with a calibration, the median response spectrum",
        "median",
        "mean",
        "response",
    )
    vertical: bool = _option(
        False, switch, "perturb the vertical's amplitudes too (default off, but on with --sites or --condition-on)"
    )
    protect_onset: bool = _option(True, switch, "change nothing before the first motion, and add no drift (default on)")
    quantity: str = _one_of(
        "what files without .vel, .acc or .dis hold", "auto", "velocity", "acceleration", "displacement"
    )
    units: str | None = _option(
        None, units_option, "the units of records that state none or the wrong ones, such as m/s or g", "UNITS"
    )
    seed: int | None = _option(None, integer(0, MAX_SEED), "a whole number that fixes the random draws", "N")
    realizations: int = _option(1, integer(1, 10**6), "how many fields to draw (default 1)", "N")
    factor: str = _one_of(
        "draw the field exactly, or by an approximation; auto is exact up to 3,000 locations",
        "auto",
        "exact",
        "vecchia",
    )
    field_stations: str | None = _option(None, _text, "the full station list, for a run split over jobs", "FILE")
    layout: str = _one_of(
        "whether numbered folders are pieces of a split run, or separate simulations", "auto", "split", "separate"
    )
    skip_missing: bool = _option(False, switch, "pass over stations that have no seismogram")
    keep_originals: bool = _option(True, switch, "keep the originals of files rewritten in place (default on)")
    allow_double_counting: bool = _option(False, switch, "perturb records that are already correlated")
    overwrite: bool = _option(False, switch, "replace existing output files")
    workers: int | None = _option(None, integer(1, 4096), "processes to use (default: all cores for a large job)", "N")
    scheduler: str | None = _option(None, _text, "run on the Dask cluster at this address", "ADDRESS")
    target: str = _one_of(
        "which seismograms the BBP step rewrites: those before site response (hybrid), or the final ones",
        "auto",
        "hybrid",
        "final",
    )
    config_file: str | None = field(default=None, compare=False)  # no option, but an input that must not be lost

    @property
    def field_settings(self) -> FieldSettings:
        return FieldSettings(self.rho, self.vertical, self.factor)

    @property
    def filter_settings(self) -> FilterSettings:
        assert self.tau != AUTO, "which is worked out before any record is filtered"
        return FilterSettings(**{setting.name: getattr(self, setting.name) for setting in fields(FilterSettings)})

    @property
    def is_placed(self) -> bool:
        """Whether the result comes from the model's answer at a list of sites, which may be the stations themselves."""
        return self.sites is not None or self.condition_on is not None

    @property
    def given_units(self) -> Units | None:
        return parse_units(self.units) if self.units else None

    @property
    def files(self) -> list[str]:
        """The files that these options name, which no output may replace."""
        named = [path for name in PATH_OPTIONS for path in paths_in(name, getattr(self, name))]
        return [*named, self.config_file] if self.config_file else named

    def result_settings(self) -> dict[str, Any]:
        """The options that decide the seismograms, as plain values."""
        settings = {name: getattr(self, name) for name in RESULT_OPTIONS}
        if not isinstance(self.model, str):
            settings["model"] = self.model.name
        if isinstance(self.calibration, Calibration):
            settings["calibration"] = IN_MEMORY
        for name in ("sites", "condition_on"):
            if not isinstance(settings[name], str | None):
                settings[name] = IN_MEMORY
        for name in PATH_OPTIONS:
            if is_path(name, getattr(self, name)):
                settings[name] = with_paths(name, settings[name], os.path.abspath)
        for name in ("sigma", "tau", "target_sigma"):
            if isinstance(settings[name], tuple):
                settings[name] = [list(pair) for pair in settings[name]]
        # Release 0.3 had no such option, so what lacks it is known to be without durations.
        if self.calibration == SELF:
            settings["durations"] = self.durations is not False
        if self.tau == 0:
            del settings["tau"]
        if self.calibration not in (None, SELF):  # which brings its own model
            del settings["model"]
        return {name: value for name, value in settings.items() if value is not None}


OPTIONS = {option.name: option for option in fields(Options) if option.metadata}
FILTER_OPTIONS = (
    "model",
    "sigma",
    "tau",
    "calibration",
    "source",
    "target_sigma",
    "durations",
    "duration_sigma",
    "site_response",
    "merging_frequency",
    "rho",
    "out_of_band",
    "phase",
    "preserve",
    "vertical",
    "protect_onset",
)
SITE_OPTIONS = ("sites", "condition_on", "max_distance", "keep_outliers", "reference_vs30", "site_term")
_DRAWING_OPTIONS = ("seed", "realizations", "factor", "field_stations")
RESULT_OPTIONS = (*FILTER_OPTIONS, *SITE_OPTIONS, "quantity", "units", *_DRAWING_OPTIONS)
# Whoever sets one of these expects correlated records.
CORRELATING_OPTIONS = (*FILTER_OPTIONS, *SITE_OPTIONS, *_DRAWING_OPTIONS, "allow_double_counting")
READING_OPTIONS = ("quantity", "units", "layout", "skip_missing")
EXECUTION_OPTIONS = ("workers", "scheduler")
PATH_OPTIONS = ("model", "calibration", "source", "field_stations", "sites", "condition_on")


def paths_in(name: str, value: object) -> list[str]:
    """The files that an option's value names."""
    if name not in PATH_OPTIONS or not isinstance(value, str):
        return []
    if name == "source":
        return [] if point_source(value) else [value] if os.path.isfile(value) else re.split(r"\s*,\s*", value)
    words = {"model": built_in_models(), "calibration": (SELF,)}.get(name, ())
    return [] if value in (*words, IN_MEMORY) else [value]


def is_path(name: str, value: object) -> bool:
    return bool(paths_in(name, value))


def with_paths(name: str, value: Any, change: Callable[[str], object]) -> Any:
    """An option's value, with each path in it changed."""
    return ",".join(str(change(path)) for path in paths) if (paths := paths_in(name, value)) else value


def convert_option(name: str, value: object) -> Any:
    """One option's checked value, from text or from a Python value."""
    if name not in OPTIONS:
        raise SpatialCorrError(f"unknown option {name!r}. {suggest(name, OPTIONS)}")
    if OPTIONS[name].default is None and (value is None or (isinstance(value, str) and value.lower() in _UNSET)):
        return None
    return checked(name, value, OPTIONS[name].metadata["convert"])


def convert_options(given: Mapping[str, object]) -> dict[str, Any]:
    """The checked values of the options that are set. None leaves an option unset."""
    is_set = {name: value for name, value in given.items() if value is not None or name not in OPTIONS}
    return {name: value if name == CONFIG_FILE else convert_option(name, value) for name, value in is_set.items()}


def merged_options(config: object = None, **given: object) -> dict[str, Any]:
    """The options that the user set: those of the YAML file `config`, overridden by keywords that are not None."""
    if config is None:
        return convert_options(given)
    path = checked("config", config, _text)
    return read_options(Path(path)) | {CONFIG_FILE: path} | convert_options(given)


def make_options(config: object = None, **given: object) -> Options:
    """The defaults, overridden by `merged_options`."""
    values = merged_options(config, **given)
    if not values.get("protect_onset", True):
        values.setdefault("out_of_band", "paper")  # together these are Appendix 2 to the letter
    if values.get("calibration"):
        values.setdefault("preserve", "response")
    if values.get("calibration") == SELF and values.get("sigma") is not None:
        raise SpatialCorrError(
            "sigma cannot be given with calibration, which finds its own. Give target_sigma, or calibration none"
        )
    rivals = [name for name in ("sigma", "model", "target_sigma", "duration_sigma") if values.get(name) is not None]
    if rivals and values.get("calibration") not in (None, SELF):
        raise SpatialCorrError(
            f"{' and '.join(rivals)} cannot be given with calibration, whose file holds its own model and sigma. "
            "To aim at another target, run `calibrate` with --model, --target-sigma or --duration-sigma"
        )
    if values.get("durations") is False and values.get("duration_sigma") is not None:
        raise SpatialCorrError("--duration-sigma and --no-durations contradict each other. Leave one out")
    if values.get("field_stations") and (values.get("sites") is not None or values.get("condition_on") is not None):
        raise SpatialCorrError("--sites and --condition-on need a whole run. Leave out --field-stations")
    options = Options(**values)
    if options.vertical and options.rho < -0.5:
        raise SpatialCorrError(f"three components cannot all correlate at {options.rho}: rho must be -0.5 or more")
    return options


def read_options(path: Path) -> dict[str, Any]:
    """Checked values from an options file. Paths in it are taken from the file's own folder."""
    document, lines = read_yaml(path)
    if not document:
        warn(f"{path} sets no option, so the defaults stand")
    check_version(document.pop("format_version", 1), FORMAT_VERSION, path, lines.get("format_version"))
    values = {}
    for key, text in document.items():
        name = key.replace("-", "_")
        try:
            if name in values:
                raise SpatialCorrError(f"{name!r} is given twice")
            values[name] = convert_option(name, text)
        except SpatialCorrError as error:
            raise error_at(path, lines[key], str(error)) from None
        values[name] = with_paths(name, values[name], path.parent.joinpath)
        if name == "calibration" and values[name] == SELF and text.strip().lower() != SELF:  # pathlib drops "./"
            values[name] = f"./{SELF}"
    return values


def format_options(options: Options) -> bytes:
    """An options file that repeats a run."""
    settings = {"format_version": FORMAT_VERSION, **options.result_settings()}
    return format_yaml(settings, inline_lists=False)


def with_site_defaults(given: Mapping[str, Any], keywords: Mapping[str, object]) -> dict[str, Any]:
    """Sites and recordings take the vertical, and the calibration self unless that is among the raw `keywords`."""
    if given.get("sites") is None and given.get("condition_on") is None:
        return dict(given)
    return {"vertical": True, **({} if "calibration" in keywords else {"calibration": SELF}), **given}


def as_recorded(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The `result_settings` of any release, as options. Before there were durations, calibration self had none."""
    return {"durations": False, **settings} if settings.get("calibration") == SELF else dict(settings)


def option_names(given: Mapping[str, Any]) -> list[str]:
    """The options among what `merged_options` gave."""
    return [name for name in given if name != CONFIG_FILE]


def without_correlating(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of these options that only say how to read the records, and how to run."""
    return {name: value for name, value in given.items() if name not in CORRELATING_OPTIONS}
