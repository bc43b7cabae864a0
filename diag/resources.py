"""Finds the folders that are loaded by path and never imported."""

from pathlib import Path
from typing import Literal


def folder(name: Literal["app", "db", "examples", "networks"]) -> Path:
    package = Path(__file__).resolve().parent
    # An editable install holds stale copies, so a checkout comes first.
    in_checkout = (package.parent / "pyproject.toml").is_file() and (package.parent / name).is_dir()
    return (package.parent if in_checkout else package) / name
