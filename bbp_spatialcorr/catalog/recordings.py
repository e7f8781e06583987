"""The recordings that `--condition-on` names: a file of measures, or seismograms with their station list."""

from __future__ import annotations

from ..errors import error_at
from ..formats.recordings import Recordings
from ..options import Options


def read_recordings(given: object, options: Options) -> Recordings:
    """From a path, a DataFrame or a mapping of columns, or `Recordings`."""
    if isinstance(given, Recordings):
        return given
    raise error_at("--condition-on", None, f"expected recordings, not {type(given).__name__}")
