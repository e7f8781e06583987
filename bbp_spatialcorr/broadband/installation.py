"""Finding an installed BBP, and the environment that its scripts need."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from ..catalog.packages import DATA_FOLDERS
from ..errors import SpatialCorrError, error_at
from ..formats.text import PathLike, read_bytes


def find_bbp(given: PathLike | None = None) -> Path:
    if given is None and not os.environ.get("BBP_DIR"):
        raise SpatialCorrError("BBP_DIR is not set. Set it to the platform's folder, or give --bbp-dir")
    top = Path(given or os.environ["BBP_DIR"])
    for folder in (top, top / "bbp"):
        if (folder / "comps" / "module.py").is_file():
            return folder.absolute()
    raise error_at(top, None, "is not a Broadband Platform folder: it has no comps/module.py")


def module_folders(bbp: Path) -> list[str]:
    return [str(bbp / "comps"), str(bbp / "comps" / "PySeismoSoil")]


def platform_environment(bbp: Path) -> dict[str, str]:
    """This process's environment, with BBP's modules on the path and its data folders made absolute."""
    search_path = os.pathsep.join(filter(None, [*module_folders(bbp), os.environ.get("PYTHONPATH")]))
    folders = {variable: os.path.abspath(os.environ[variable]) for variable in DATA_FOLDERS if os.environ.get(variable)}
    return {**os.environ, **folders, "BBP_DIR": str(bbp), "PYTHONPATH": search_path}


def bbp_python(bbp: Path) -> str | None:
    """The interpreter that the first line of run_bbp.py asks for, if there is one."""
    script = bbp / "comps" / "run_bbp.py"
    first_line = read_bytes(script).decode("latin-1").partition("\n")[0] if script.is_file() else ""
    words = first_line[2:].split() if first_line.startswith("#!") else []
    return shutil.which(words[-1] if words else "python")
