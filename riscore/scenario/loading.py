"""Reading scenarios from files and from the command line, as people really write them."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from riscore.errors import InputError, naming, refusing
from riscore.files import read_head
from riscore.scenario.keys import KEYS, flatten, read_value
from riscore.scenario.model import Scenario, from_keys
from riscore.scenario.quantities import NUMBER, UNIT
from riscore.scenario.references import CODE_KEYS, anchor_code
from riscore.scenario.settings.section import is_unset
from riscore.scenario.sources import SOURCE_KEYS, Source, anchored
from riscore.scenario.traits import PORTS

MAX_SCENARIO_BYTES = 2**26
PATH_KEYS = [name for name, key in KEYS.items() if Path in key.kinds]

_PORT_KEYS = [name for name, key in KEYS.items() if PORTS in key.traits]
_LINE_END = r"\r{0,2}\n|\r"
_UNDECODED = re.compile(r"[\ud800-\udfff]")
_PLACE_KEYS = (*PATH_KEYS, *CODE_KEYS, *SOURCE_KEYS)
"""The keys whose values may hold a file's name."""
_PATH_NAMES = "|".join([*(key.partition(".")[2] for key in _PLACE_KEYS), "port"])
_TOML_STRING = r'"(?:[^"\\\n]|\\["\\bfnrt]|\\u[0-9A-Fa-f]{4}|\\U00[01][0-9A-Fa-f]{5})*"'
_QUOTED_PATH = re.compile(
    rf"""(\b(?:{_PATH_NAMES})"?[ \t]*=[ \t]*)"""
    rf"""(?:{_TOML_STRING}(?=[ \t]*(?:[#,}}]|$))|"(?P<raw>[^"\n]*)")""",
    re.IGNORECASE | re.MULTILINE,
)
_BARE_QUANTITY = re.compile(
    rf"""{_TOML_STRING}|'[^'\n]*'|#.*"""  # skipped
    rf"|(?P<before>[=\[,]\s*)(?!0[xob])(?P<quantity>{NUMBER}[^\S\n]*{UNIT})"
    r"(?=[ \t]*(?:[#,\]}]|$))",
    re.MULTILINE,
)
# TOML makes a newline of the \n in "data\new.mat", so these all stand for a separator.
_FROM_WINDOWS = str.maketrans(
    {"\\": "/", "\b": "/b", "\f": "/f", "\n": "/n", "\r": "/r", "\t": "/t"}
)


def load_scenario(
    path: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    base: str | os.PathLike[str] | None = None,
) -> Scenario:
    """Read a TOML scenario, or take the defaults, and apply ``{"bs.power_dbm": 40}`` to it.

    `base` is another file, such as a preset's, for the keys that both of those leave out.
    A relative path in a file is relative to that file; one in `overrides` is relative to the
    working directory. Raises InputError, which names the line or key at fault.

    >>> _ = Path("lab.toml").write_text("bs.antennas = 8")
    >>> scenario = load_scenario("lab.toml", {"ris_link.delay_s": "2ms"})
    >>> scenario.bs.antennas, scenario.ris_link.delay_s
    (8, 0.002)
    """
    changes = _anchor_paths(flatten(overrides or {}), Path.cwd())
    layers = []
    for file in (Path(name) for name in (base, path) if name is not None):
        with naming(file):
            layers.append(_anchor_paths(_read(file), file.absolute().parent))
    try:
        return from_keys(*layers, changes)
    except InputError as error:
        overridden = path is None or any(key in str(error) for key in changes)
        raise (error if overridden else InputError(f"{Path(path or '')}: {error}")) from None


def parse_value(text: str) -> Any:
    """A command-line value: TOML if it is that, and otherwise the text itself."""
    try:
        return _parse_toml(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def parse_assignment(text: str) -> tuple[str, Any]:
    """``"bs.power_dbm=40"`` as a key and its value."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"{text!r} is not KEY=VALUE, such as bs.power_dbm=40")
    return key, value.strip("\"'") if key in PATH_KEYS else read_value(key, parse_value(value))


def _parse_toml(text: str) -> dict[str, Any]:
    """TOML, in which a number with a unit needs no quotes."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_BARE_QUANTITY.sub(_quote_quantity, text))


def _quote_quantity(match: re.Match[str]) -> str:
    return f'{match["before"]}"{match["quantity"]}"' if match["quantity"] else match[0]


def _read(file: Path) -> dict[str, Any]:
    with refusing("cannot read the scenario"):
        raw = read_head(file, MAX_SCENARIO_BYTES + 1)
    if len(raw) > MAX_SCENARIO_BYTES:
        raise InputError(f"a scenario is at most {MAX_SCENARIO_BYTES} bytes")
    text = re.sub(_LINE_END, "\n", _decode(raw)).removesuffix("\x1a")
    try:
        return flatten(_parse_toml(_QUOTED_PATH.sub(_keep_backslashes, text)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_hint(text, str(error))}") from None
    except (ValueError, RecursionError):
        raise InputError("a value is too long or nested too deeply") from None


def _decode(raw: bytes) -> str:
    if not (encoding := json.detect_encoding(raw)).startswith("utf-8"):
        try:
            return raw.decode(encoding)
        except UnicodeDecodeError:
            raise InputError(f"it starts as {encoding} text but is not that") from None
    text = raw.decode(encoding, errors="surrogateescape")
    for number, line in enumerate(re.split(_LINE_END, text), 1):
        # A legacy code page does no harm in a comment. In a value, it would be a guess.
        if _UNDECODED.search(re.sub(r"""("(?:[^"\\]|\\.)*"|'[^']*')|#.*""", r"\1", line)):
            raise InputError(f"line {number} is not UTF-8 text: save the file as UTF-8")
    return _UNDECODED.sub("?", text)


def _keep_backslashes(match: re.Match[str]) -> str:
    """Escape the backslashes of a quoted Windows path that is not valid TOML as it stands."""
    if match["raw"] is None:
        return match[0]
    return match[1] + '"' + match["raw"].replace("\\", "\\\\") + '"'


def _hint(text: str, message: str) -> str:
    where = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
    causes = {
        "^```": "remove this Markdown fence",
        "[“”‘’„]": "use straight quotes",
        "[\u00a0\u202f\u200b\ufeff]": "it holds an invisible character, such as a no-break space",
        "[−–]": "use a plain - for minus",
        r"=\s*-?\d+,\d": "use a decimal point, not a comma",
        r"(?i)=\s*(true|false)\b": "write true or false in lower case",
        r"=\s*[A-Za-z./\\]": "put text in quotes",
    }
    cause = next((f"; {cause}" for sign, cause in causes.items() if re.search(sign, line)), "")
    return f": {line.strip()!r:.100}{cause}"


def _anchor_paths(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    for key in PATH_KEYS:
        value = values.get(key)
        if not isinstance(value, str | os.PathLike) or is_unset(str(value)):
            continue
        values[key] = path = _locate(key, str(value), folder)
        if "\0" in str(path) or _UNDECODED.search(str(path)):
            raise InputError(f"{key} = {str(path)!a} is not a path that UTF-8 text can name")
    for key in values.keys() & _PORT_KEYS:
        values[key] = _anchor_ports(key, values[key], folder)
    if isinstance(changes := values.get("changes"), list):
        values["changes"] = [_anchor_change(change, folder) for change in changes]
    for key in SOURCE_KEYS:
        if isinstance(value := values.get(key), str) and Source.parse(value).files:
            values[key] = anchored(value.strip().translate(_FROM_WINDOWS), folder)
    values = anchor_code(values, folder)
    for key in _PLACE_KEYS:
        if isinstance(value := values.get(key), str | os.PathLike):
            _check_locale(key, value)
    return values


def _anchor_ports(key: str, ports: Any, folder: Path) -> Any:
    """Take a, a,b and [a, b] too, which is what a shell leaves of ["a", "b"]."""
    if isinstance(ports, os.PathLike):
        ports = [ports]
    elif isinstance(ports, str):
        listed = "" if is_unset(ports) else re.sub(r"^\[(.*)\]$", r"\1", ports.strip())
        ports = [port.strip("\"' ") for port in listed.split(",")] if listed else []
    if not isinstance(ports, list | tuple):
        return ports
    return [
        str(_locate(key, str(port), folder))
        if isinstance(port, str | os.PathLike) and not re.match(r"$|\w+://|\{out}/", str(port))
        else port
        for port in ports
    ]


def _anchor_change(change: Any, folder: Path) -> Any:
    if isinstance(change, Mapping) and isinstance(change.get("set"), Mapping):
        return {**change, "set": anchor_code(flatten(change["set"]), folder)}
    return change


def _check_locale(key: str, path: str | os.PathLike[str]) -> None:
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        raise InputError(
            f"{key} = {path} has a letter that this locale's file names cannot hold: set the "
            "environment variable PYTHONUTF8=1"
        ) from None


def _locate(key: str, text: str, folder: Path) -> Path:
    """The path to the letter, or as meant on Windows, whichever exists.

    If neither does, an absolute path is kept to the letter, as a saved scenario needs.
    """
    tidied = text.strip(" ").translate(_FROM_WINDOWS)
    if os.name != "nt" and re.match("[A-Za-z]:/", tidied):
        raise InputError(f"{key} = {tidied} names a Windows drive, which this machine lacks")
    # Unlike their counterparts in pathlib, these functions never raise.
    literal, meant = folder / text, folder / os.path.expanduser(tidied)  # noqa: PTH111
    found = (path for path in (literal, meant) if os.path.lexists(path))
    return next(found, literal if text.startswith("/") else meant)
