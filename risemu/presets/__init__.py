"""Ready-made scenarios. Each is a TOML file in this folder, whose first line describes it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from riscore.errors import InputError
from riscore.scenario import Scenario
from riscore.scenario.loading import load_scenario

__all__ = ["load_preset", "names"]

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    """The presets that are installed.

    >>> "opensourceris" in names()
    True
    """
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def load_preset(name: str, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A preset's scenario, with some keys changed.

    >>> scenario = load_preset("opensourceris", {"bs.power_dbm": "100mW"})
    >>> scenario.ris.elements, scenario.bs.power_dbm
    (256, 20.0)
    """
    return load_scenario(None, overrides, base=preset_file(name))


def preset_file(name: str) -> Path:
    if (stem := name.strip().lower().removesuffix(".toml").replace("-", "_")) not in names():
        raise InputError(f"there is no preset {name}: choose one of {', '.join(names())}")
    return _FOLDER / f"{stem}.toml"


def description(name: str) -> str:
    return preset_file(name).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
