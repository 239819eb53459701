"""The downlink as an environment: an episode is a run, and a step is a design."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import gymnasium
import numpy as np
from numpy.typing import NDArray

from bbu.observation import Observation
from channel_emulator.receivers import SINR_CEILING_DB, SINR_FLOOR_DB
from riscore.errors import InputError
from riscore.scenario import Scenario
from risemu.launch.launcher import PathLike, scenario_with
from risemu.rl.actions import Actions
from risemu.stepper import Step, Stepper

Features = NDArray[np.float32]
_LARGEST_GAIN = 1e6
_METRICS = ("mse", "sinr_db", "rate", "ber")


class DownlinkEnv(gymnasium.Env[Features, Any]):
    """The agent stands where the BBU's scheme does, behind the same links.

    With `action="surface"` the BBU adds a regularised zero-forcing precoder; with "both" the agent
    sets that too. With `observation="csi"` it sees the cascade and any direct link, times
    √(P / N0), as real and imaginary parts; with "reports", only each UE's last SINR in dB.
    The reward is `optimizer.objective` over the frames until the next design: minus the sum MSE,
    the sum rate, or the least rate.

    >>> env = gymnasium.make("risemu.rl:risemu/Downlink-v0", observation="reports")
    >>> reports, _ = env.reset(seed=1)
    >>> reports, reward, _, _, info = env.step(np.zeros(64, int))
    >>> reports.shape, bool(np.isclose(reward, -info["mse"].sum()))
    ((3,), True)
    """

    def __init__(
        self,
        scenario: Scenario | PathLike | None = None,
        *,
        action: Literal["surface", "both"] = "surface",
        observation: Literal["csi", "reports"] = "csi",
        continuous: bool = False,
        frames: int | None = None,
        channel: str | Callable[..., Any] | None = None,
        samples: bool = False,
        render_mode: None = None,
    ) -> None:
        _check_choice("action", action, ("surface", "both"))
        _check_choice("observation", observation, ("csi", "reports"))
        # The scheme is never called, and "joint" goes with every size and objective.
        given = scenario_with(scenario, frames, None, "joint", channel)
        self._stepper = Stepper(given, samples=samples)
        s = self.scenario = self._stepper.scenario
        self._sees_csi, self._seeded = observation == "csi", False
        self._actions = Actions(s, with_precoder=action == "both", continuous=continuous)
        self.action_space = self._actions.space
        gains = (s.ris.elements + s.may_have_direct_link) * s.ue.count * s.bs.antennas
        self.observation_space = (
            gymnasium.spaces.Box(-_LARGEST_GAIN, _LARGEST_GAIN, (2 * s.carrier.bands * gains,))
            if self._sees_csi
            else gymnasium.spaces.Box(SINR_FLOOR_DB, SINR_CEILING_DB, (s.ue.count,))
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        """Start the run that has this `run.seed`. The first is the scenario's, unless told."""
        if seed is None and not self._seeded:
            seed = self.scenario.run.seed
        super().reset(seed=seed)
        self._seeded = True
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._stepper.reset(seed)
        self._until_due()
        if self._stepper.done:
            raise InputError(
                "no design was due in the episode: raise run.frames above optimizer.lead_frames, "
                "and see that soundings can cross the uplink"
            )
        return self._features(self._stepper.observe()), {"seed": seed}

    def step(self, action: Any) -> tuple[Features, float, bool, bool, dict[str, Any]]:
        stepper = self._stepper
        steps = [stepper.step(*self._actions.design(action, stepper.observe())), *self._until_due()]
        info = _means(steps)
        return self._features(stepper.observe()), self._reward(info), False, stepper.done, info

    def close(self) -> None:
        self._stepper.close()

    def _until_due(self) -> list[Step]:
        steps = []
        while not (self._stepper.done or self._stepper.observe().due):
            steps.append(self._stepper.step(None, None))
        return steps

    def _features(self, seen: Observation) -> Features:
        s = self.scenario
        if not self._sees_csi:
            reports = seen.feedback_sinr_db
            return np.full(s.ue.count, SINR_FLOOR_DB if reports is None else reports, np.float32)
        gains = seen.cascade.ravel()
        if s.may_have_direct_link and seen.D is not None:
            gains = np.append(gains, seen.D)
        parts = gains.view(np.float64) * math.sqrt(seen.power_w / seen.noise_w)
        features: Features = parts.clip(-_LARGEST_GAIN, _LARGEST_GAIN).astype(np.float32)
        return features

    def _reward(self, means: dict[str, Any]) -> float:
        optimizer = self.scenario.optimizer
        weights = np.ones(len(means["mse"])) if optimizer.weights is None else optimizer.weights
        if optimizer.objective == "min_rate":
            return float(means["rate"].min())
        return float((-means["mse"] if optimizer.objective == "mse" else means["rate"]) @ weights)


def _means(steps: Sequence[Step]) -> dict[str, Any]:
    """Each UE's figures over the data slots of these frames."""
    if len(steps) == 1:
        return {name: getattr(steps[0], name) for name in _METRICS}
    shares = [step.data_share for step in steps]
    return {
        name: np.average(
            [getattr(step, name) for step in steps], 0, shares if any(shares) else None
        )
        for name in _METRICS
    }


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} = {value!r} is not allowed: it must be {' or '.join(choices)}")
