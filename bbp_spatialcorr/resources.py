"""Where the files that ship with the package are."""

from __future__ import annotations

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """`ref_data` or `xml_templates`: inside an installed package, beside it in a checkout."""
    package = Path(__file__).parent
    return package / name if (package / name).is_dir() else package.parent / name
