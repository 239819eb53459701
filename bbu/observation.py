"""What a design method gets to see: all that has reached the BBU, and nothing else."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bbu.solvers.allowance import Allowance
from bbu.solvers.inputs import complex_array
from bbu.solvers.problem import Problem
from bbu.solvers.wmmse import best_precoder, linear_precoder
from riscore.arrays import ComplexArray, RealArray
from riscore.errors import InputError
from riscore.radio.signal import Channels
from riscore.radio.surface import design_surface
from riscore.scenario import Scenario
from riscore.seeding import generator

_PRECODERS = "mrt", "zf", "mmse", "wmmse"


@dataclass(frozen=True, eq=False)
class Observation:
    """The BBU's knowledge when a design is due. Gains are linear amplitudes, and powers are watts.

    On a carrier the channels have a leading axis of bands, and are those of each band's middle
    block; `blocks` has every resource block's. Without CSI, they are None.

    >>> from risemu import Stepper
    >>> with Stepper() as stepper:
    ...     seen = stepper.observe()
    >>> seen.cascade.shape, seen.effective(np.ones(64)).shape, seen.states.tolist()
    ((3, 64, 4), (3, 4), [(1+0j), (-1+0j)])
    """

    scenario: Scenario
    """The settings in force in `frame`."""
    frame: int
    """The frame that the design is for."""
    blocks: Channels | None
    """`.H` (R, N, M), `.G` (R, K, N) and `.D` (R, K, M). R is 1 for a flat channel."""
    feedback_sinr_db: RealArray | None = None
    """What each UE last reported, (K,)."""
    feedback_frame: int | None = None
    """The frame in which they measured that."""
    due: bool = True
    """False only from a `Stepper`, in a frame in which the BBU makes no design."""
    positions_m: RealArray | None = None
    """Each UE's [x, y, z], (K, 3), as old as the CSI. None without a scene."""

    @property
    def time_s(self) -> float:
        return self.frame * self.scenario.frame.duration_s

    @cached_property
    def H(self) -> ComplexArray | None:
        """Base station to RIS, (N, M)."""
        return self._bands.H if self.blocks else None

    @cached_property
    def G(self) -> ComplexArray | None:
        """RIS to UEs, (K, N), not conjugated."""
        return self._bands.G if self.blocks else None

    @cached_property
    def D(self) -> ComplexArray | None:
        """Base station to UEs, (K, M). Zero without a direct link."""
        return self._bands.D if self.blocks else None

    @cached_property
    def cascade(self) -> ComplexArray:
        """G[k, n]·H[n, m], as (K, N, M)."""
        return self._bands.G[..., None] * self._bands.H[..., None, :, :]

    def effective(self, theta: ArrayLike) -> ComplexArray:
        """G·diag(θ)·H + D, the (K, M) channel that this surface would give."""
        return self._bands.effective(np.asarray(theta, np.complex128))

    def precoder(self, theta: ArrayLike, kind: str = "mmse") -> ComplexArray:
        """A textbook precoder for this surface, (M, K), at the power P in each band.

        `kind` is "mrt", "zf", "mmse", or "wmmse", which iterates for the sum rate over all of a
        band's blocks. Each heeds `optimizer.weights`.

        >>> from risemu import Stepper
        >>> with Stepper() as stepper:
        ...     seen = stepper.observe()
        >>> Y = seen.effective(np.ones(64)) @ seen.precoder(np.ones(64), "zf")
        >>> np.allclose(Y / Y[0, 0], np.eye(3))
        True
        """
        if kind not in _PRECODERS:
            raise InputError(f"the kind of a precoder is {', '.join(_PRECODERS)}, not {kind!r:.80}")
        s, channels = self.scenario, self._problem.channels
        effective = channels.effective(complex_array("theta", theta, s.ris.elements))
        if kind != "wmmse":
            return s.shapes.public(linear_precoder(self._problem, effective, kind))
        allowance = Allowance(
            0, iterations=s.optimizer.wmmse_iterations, tolerance=s.optimizer.tolerance
        )
        return s.shapes.public(best_precoder(self._problem, effective, allowance))

    @cached_property
    def states(self) -> ComplexArray:
        """The reflection coefficient of each code, (2^b,).

        If the panels differ in the states that are designed for, each element has a row: (N, 2^b).
        """
        surface = design_surface(self.scenario)
        alike = (surface.states == surface.states[0]).all()
        return surface.states[0].copy() if alike else surface.states[surface.group_of]

    @property
    def panels(self) -> dict[str, slice]:
        """Each panel's elements in H, G and θ, by its name. A single surface has an empty name."""
        return {panel.name: panel.elements for panel in self.scenario.surfaces}

    @property
    def power_w(self) -> float:
        """P, the limit on ‖W‖² in each band."""
        return self.scenario.bs.power_w

    @property
    def noise_w(self) -> float:
        return self.scenario.ue.noise_w

    @cached_property
    def rng(self) -> np.random.Generator:
        """From the run's seed and the frame. A built-in scheme would get the same."""
        return generator(self.scenario.run.seed, "design", self.frame)

    @property
    def _csi(self) -> Channels:
        if self.blocks is None:
            raise InputError(f"no CSI has reached the BBU for frame {self.frame}")
        return self.blocks

    @cached_property
    def _bands(self) -> Channels:
        """Copies, so that the caller may change them."""
        shapes, carrier = self.scenario.shapes, self.scenario.carrier
        middle = carrier.middle_blocks if carrier.blocks_per_precoder > 1 else slice(None)
        return self._csi.map(lambda by_block: np.array(shapes.public(by_block[middle])))

    @cached_property
    def _problem(self) -> Problem:
        return replace(Problem.of(self._csi, self.scenario), objective="rate")
