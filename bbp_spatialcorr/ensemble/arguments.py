"""What the jobs share, since each takes an Ensemble in place of a station list and a folder."""

from __future__ import annotations

from typing import Any

from .ensemble import Ensemble


def folder_and_output(first: object, folder: Any, output: Any) -> tuple[Any, Any]:
    """A job's second and third argument. An Ensemble stands for a list and a folder, so the output moves up by one."""
    return (None, folder) if isinstance(first, Ensemble) and output is None else (folder, output)


def ensemble_arguments(first: object, folder: object) -> dict[str, object]:
    """`stations` and `runs`, for a record. An Ensemble gives the paths that it was read from, if it is all of them."""
    if isinstance(first, Ensemble) and first.folder and first.listed.files and not first.is_selected:
        return {"stations": first.listed.files[0], "runs": first.folder}
    return {"stations": first, "runs": folder}


def data_files(ensemble: Ensemble) -> list[object]:
    """The inputs less any file of options, since a record holds the options themselves."""
    return [path for path in ensemble.input_files() if path != ensemble.options.config_file]
