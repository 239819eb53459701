"""Fitting a scenario to its channel file, before anything runs."""

from dataclasses import dataclass

from channel_emulator.files.description import describe, file_warnings
from channel_emulator.files.draws import FileDraws
from channel_emulator.files.layout import FileLayout
from riscore.errors import InputError, naming
from riscore.scenario import Scenario
from riscore.scenario.keys import squarest_shapes
from riscore.scenario.settings.radio import Ris


@dataclass(frozen=True)
class FileReading:
    """How a channel file was read.

    >>> import numpy as np
    >>> np.savez("room.npz", H=np.full((16, 2), 1e-3j), G=np.full((3, 16), 1e-3j))
    >>> _, reading = fit_to_file(Scenario().with_overrides({"channel.file": "room.npz"}))
    >>> reading.lines[2]
    'Base station to RIS: H (16, 2) complex128, read as H[n,m], mean gain -60.0 dB'
    """

    draws: int
    """The number of draws in the file, from `channel.first_draw` on."""
    lines: list[str]
    """Plain text on the variables, their shapes and gains, and the SNR."""
    warnings: list[str]


def fit_to_file(
    scenario: Scenario, draws_needed: int | None = None
) -> tuple[Scenario, FileReading | None]:
    """Check all of `channel.file`, and return the scenario with the file's sizes.

    Without `draws_needed`, a run needs a draw for each frame; if `run.frames` was left at its
    default, it is lowered to the number of draws. A scenario with no file is returned as it is.

    >>> import numpy as np
    >>> np.savez("room.npz", H=np.full((5, 16, 2), 1e-3j), G=np.full((5, 3, 16), 1e-3j))
    >>> fitted, reading = fit_to_file(Scenario().with_overrides({"channel.file": "room.npz"}))
    >>> fitted.ris.rows, fitted.bs.antennas, reading.draws
    (4, 2, 5)
    """
    if scenario.channel.file is None:
        return scenario, None
    source = FileDraws(scenario)
    first, repeat = scenario.channel.first_draw, scenario.channel.repeat
    draws = source.layout.draws - first
    needed = scenario.run.frames if draws_needed is None else draws_needed
    frames_are_free = draws_needed is None and "frames" not in scenario.run.model_fields_set
    wanted = "endless" if draws_needed is None and scenario.run.endless else str(needed)
    with naming(f"channel.file {scenario.channel.file}"):
        fitted = _with_sizes(scenario, source.layout)
        h, g, *direct = (gains.mean_gain for gains in source.gains)
        if not (h * g or any(direct)):
            raise InputError("its gains are zero, so no signal reaches the UEs")
        if draws < 1:
            raise InputError(f"it holds {source.layout}: lower channel.first_draw = {first}")
        if needed > draws and not (repeat or frames_are_free):
            option = "--frames (run.frames)" if draws_needed is None else "--draws"
            raise InputError(
                f"it holds {source.layout}, but {wanted} draws are needed: lower {option} to "
                f"{draws}, or set channel.repeat = true to use its draws again"
            )
    lines, warnings = describe(source, fitted), file_warnings(source, fitted)
    if needed > draws and repeat:
        warnings.append(f"The file's {draws} draws are used again, so they are not independent")
    elif needed > draws:
        fitted = fitted.with_overrides({"run.frames": draws})
        lines.append(
            f"run.frames is lowered from {wanted} to {draws}, a frame for each draw; "
            "channel.repeat = true would use the draws again"
        )
    return fitted, FileReading(draws, lines, warnings)


def _with_sizes(scenario: Scenario, layout: FileLayout) -> Scenario:
    N, M, K = layout.sizes
    sizes = {"bs.antennas": M, "ue.count": K}
    if not scenario.panels:
        sizes |= {"ris.rows": (rows := _rows(N, scenario.ris)), "ris.columns": N // rows}
    if layout.blocks:
        sizes["carrier.resource_blocks"] = layout.blocks
    try:
        return scenario.with_overrides(sizes)
    except InputError as error:
        raise InputError(f"it holds {layout}, and then {error}") from None


def _rows(elements: int, ris: Ris) -> int:
    """The user's choice, or else that of the squarest surface which whole groups can tile."""
    if "rows" in ris.model_fields_set:
        return ris.rows
    if "columns" in ris.model_fields_set:
        return elements // ris.columns
    shapes = squarest_shapes(elements)
    tiled = (r for r, columns in shapes if r % ris.group_rows == columns % ris.group_columns == 0)
    return next(tiled, shapes[0][0])
