"""What workers do. A job carries all that it needs, so a worker reads none of the user's files."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np

from channel_emulator.propagation import estimate, open_draws
from riscore.arrays import RealArray
from riscore.errors import InputError, RunError
from riscore.radio import signal
from riscore.radio.signal import Channels
from riscore.radio.surface import true_reflection
from riscore.runtime.keys import write_keys
from riscore.runtime.transport import new_key_pair
from riscore.scenario import Scenario
from riscore.scenario.settings.channel import Channel
from riscore.seeding import generator
from risemu.folder.tables import Tail
from risemu.launch.launcher import run
from risemu.sweep.store.manifest import RUN_METRICS

if TYPE_CHECKING:
    from bbu import Design

T_co = TypeVar("T_co", covariant=True)


class Job(Protocol[T_co]):
    """Work that can be pickled, and that gives the same result if it is done again."""

    @property
    def name(self) -> str: ...

    @property
    def size_bytes(self) -> int:
        """The channels that it carries."""

    def __call__(self) -> T_co: ...


@dataclass(frozen=True)
class Trial:
    """One point on one draw."""

    name: str
    scenario: Scenario
    draw: int
    channels: Channels | None = None
    """Those of a channel file. The model's are drawn where they are needed."""

    @property
    def size_bytes(self) -> int:
        return _size_bytes(self.channels)

    def design(self) -> tuple["Design", RealArray]:
        """What the BBU makes of its CSI, and the SINRs that the true channel and surface give.

        The random streams are those of frame `draw` of a run.
        """
        from bbu import design  # only workers pay for importing Numba
        from bbu.solvers.blas import one_blas_thread

        s, seed = self.scenario, self.scenario.run.seed
        with one_blas_thread, _failing_at(f"{self.name}, draw {self.draw}"):
            true = self.channels or open_draws(s)(self.draw)
            csi = estimate(true, s.csi, generator(seed, "csi", self.draw))
            made = design(csi.H, csi.G, s, csi.D, generator(seed, "design", self.draw))
            theta = made.theta if made.codes is None else true_reflection(s, made.codes)
            return made, signal.sinr(true.effective(theta) @ made.W, s.ue.noise_w)


@dataclass(frozen=True)
class Rows:
    values: RealArray
    """Shape (rows, metrics)."""
    seconds: list[float]
    """What each design took. Empty for a run."""


@dataclass(frozen=True)
class Designs:
    """Offline designs, with a row of DESIGN_METRICS for each."""

    trials: list[Trial]

    @property
    def name(self) -> str:
        more = f" and the {len(self.trials) - 1} designs after it" if self.trials[1:] else ""
        return f"{self.trials[0].name}, draw {self.trials[0].draw}{more}"

    @property
    def size_bytes(self) -> int:
        return sum(trial.size_bytes for trial in self.trials)

    def __call__(self) -> Rows:
        rows, seconds = [], []
        for trial in self.trials:
            began = time.perf_counter()
            made, sinr = trial.design()
            mse, rate = 1 / (1 + sinr), np.log2(1 + sinr)
            rows.append([mse.sum(), rate.sum(), rate.min(), len(made.history), made.unproved])
            seconds.append(time.perf_counter() - began)
        return Rows(np.array(rows), seconds)


@dataclass(frozen=True)
class Run:
    """One point through the four processes, with a row of RUN_METRICS for each frame."""

    name: str
    scenario: Scenario
    channels: Channels | None
    """A channel file's draws, along a first axis."""

    @property
    def size_bytes(self) -> int:
        return _size_bytes(self.channels)

    def __call__(self) -> Rows:
        with _failing_at(self.name), tempfile.TemporaryDirectory(prefix="risemu-") as scratch:
            summary = run(self._settled_in(Path(scratch)), out=Path(scratch, "run"))
            if summary["frames"] != self.scenario.run.frames:
                raise RunError("the run fell so far behind the wall clock that it skipped frames")
            return Rows(self._read(summary.folder), [])

    def _settled_in(self, scratch: Path) -> Scenario:
        """The scenario with ports and files of its own. No secret key has to travel."""
        changes: dict[str, object] = {"run.arrays": False}
        changes |= {"network.bbu": None, "network.channel_emulator": None}
        if self.scenario.network.keys is not None:
            write_keys(scratch / "keys", new_key_pair)
            changes["network.keys"] = scratch / "keys"
        if self.channels is not None:
            np.savez(file := scratch / "channels.npz", **vars(self.channels))
            repeat = self.scenario.channel.repeat
            channel = Channel(file=file, transpose=(), draws_axis="first", repeat=repeat)
            changes["channel"] = channel.model_dump()
        return self.scenario.with_overrides(changes)

    def _read(self, folder: Path) -> RealArray:
        shape = self.scenario.run.frames, self.scenario.ue.count
        ues = {name: np.zeros(shape) for name in ("mse", "rate", "mse_measured", "ber")}
        for row in Tail(folder / "frames.csv").rows():
            for name, values in ues.items():
                values[int(row["frame"]), int(row["ue"])] = float(row[name])
        columns = {name: np.zeros(shape[0]) for name in RUN_METRICS}
        columns |= {f"sum_{name}": values.sum(axis=1) for name, values in ues.items()}
        columns |= {"min_rate": ues["rate"].min(axis=1), "ber": ues["ber"].mean(axis=1)}
        for row in Tail(folder / "links.csv").rows():
            for count in ("late", "dropped"):
                columns[f"{row['link']}_{count}"][int(row["frame"])] += int(row[count])
        return np.column_stack([columns[name] for name in RUN_METRICS])


@cache
def installed_version() -> str:
    return metadata.version("risemu")


def _size_bytes(channels: Channels | None) -> int:
    return 0 if channels is None else channels.H.nbytes + channels.G.nbytes + channels.D.nbytes


@contextmanager
def _failing_at(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        raise type(error)(f"at {place}: {error}") from None
    except (MemoryError, OSError) as error:
        raise RunError(f"at {place}: {str(error) or 'a worker ran out of memory'}") from None
