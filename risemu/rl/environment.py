"""The downlink as an environment: an episode is a run, and a step is a design."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium import Space, spaces
from numpy.typing import NDArray

from bbu.observation import Observation
from bbu.solvers.steps.precoder import regularised_inverse
from channel_emulator.files.draws import FileDraws
from channel_emulator.receivers import SINR_CEILING_DB, SINR_FLOOR_DB
from riscore.arrays import ComplexArray, IntArray
from riscore.errors import InputError, RunError
from riscore.radio.alphabets import labels, nominal_step
from riscore.radio.surface import design_surface
from riscore.scenario import Scenario
from risemu.launch.launcher import PathLike, scenario_with
from risemu.rl.episodes import DirectEpisode, Episode, Figures, SteppedEpisode, is_direct
from risemu.stepper import Stepper

Features = NDArray[np.float32]
_LARGEST_GAIN = 1e6
_ELEMENT_PIXELS = 16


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

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}  # noqa: RUF012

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
        render_mode: Literal["ansi", "rgb_array"] | None = None,
    ) -> None:
        _check_choice("action", action, ("surface", "both"))
        _check_choice("observation", observation, ("csi", "reports"))
        if render_mode is not None:
            _check_choice("render_mode", render_mode, self.metadata["render_modes"])
        # The scheme is never called, and "joint" goes with every size and objective.
        given = scenario_with(scenario, frames, None, "joint", channel)
        if given.radio.enabled:
            raise InputError("an episode cannot start a radio's samples again: unset radio.inputs")
        self._stepper = Stepper(given, samples=samples)
        s = self.scenario = self._stepper.scenario
        self.render_mode, self._sees_csi = render_mode, observation == "csi"
        self._is_direct = is_direct(s)
        self._file_draws = FileDraws(s).layout.draws - s.channel.first_draw if s.channel.file else 0
        self._parts = max(-(-self._file_draws // s.run.frames), 1)
        """The episodes that it takes to go through a channel file."""
        cycle = s.optimizer.every_frames + s.optimizer.lead_frames
        self._beyond = cycle if self._sees_csi and not s.run.endless else 0
        """The frames that a run goes on after its episode, for the last observation."""
        self._episode: Episode | None = None
        self._seed: int | None = None
        self._played: list[Any] = []
        """The episode's actions, from which a copy plays it again."""
        self._actions = _ActionSpace(s, with_precoder=action == "both", continuous=continuous)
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
        """Start the run that has this `run.seed`.

        Without one, the first episode takes the scenario's if that was set, and else fresh entropy.
        """
        if seed is None and self._seed is None and "seed" in self.scenario.run.model_fields_set:
            seed = self.scenario.run.seed
        super().reset(seed=seed)
        if seed is None:
            seed = int(self.np_random.integers(2**63))
            if self._seed is not None:  # on to the file's next part
                seed -= (seed - self._seed - 1) % self._parts
        return self._features(self._begin(seed).seen), {"seed": seed}

    def step(self, action: Any) -> tuple[Features, float, bool, bool, dict[str, Any]]:
        if (episode := self._episode) is None or episode.over:
            raise InputError("no episode is going on: call reset first")
        scenario = episode.seen.scenario
        W, self._codes = self._actions.design(action, episode.seen)
        try:
            info = episode.play(W, self._codes)
        except RunError:
            if not (self._beyond and self.scenario.channel.own):
                raise
            self._beyond = 0  # the user's channel may end just where the episode does
            self._play_again()
            return self.step(action)
        if not self.scenario.run.endless:
            self._played.append(np.array(action))
        return self._features(episode.seen), _reward(scenario, info), False, episode.over, info

    def render(self) -> Any:
        """The codes that the agent last set, the panels one below the other: as text or in grey."""
        if self.render_mode is None or self._episode is None:
            return None
        s = self.scenario
        codes = self._codes[design_surface(s).group_of]
        rows = [row for p in s.surfaces for row in codes[p.elements].reshape(p.ris.rows, -1)]
        if self.render_mode == "ansi":
            return "\n".join("".join(f"{code:x}" for code in row) for row in rows)
        width = max(map(len, rows))
        grey = np.array([np.pad(row, (0, width - len(row))) for row in rows]) / (2**s.ris.bits - 1)
        return np.kron(255 * grey[..., None], np.ones((*[_ELEMENT_PIXELS] * 2, 3))).astype(np.uint8)

    def close(self) -> None:
        self._stepper.close()

    def __getstate__(self) -> dict[str, Any]:
        """The nodes cannot be pickled, so a copy makes its own and plays the episode again."""
        return {
            name: kept for name, kept in vars(self).items() if name not in ("_stepper", "_episode")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _stepper=Stepper(state["scenario"]), _episode=None)
        self._play_again()

    def _play_again(self) -> None:
        if self._seed is not None and not self.scenario.run.endless:
            played = self._played
            self._begin(self._seed)
            for action in played:
                self.step(action)

    def _begin(self, seed: int) -> Episode:
        s, frames = self.scenario, self.scenario.run.frames
        keys: dict[str, Any] = {"run.seed": seed}
        if self._beyond:
            keys["run.frames"] = frames + self._beyond
        if s.channel.file:
            first = min(seed % self._parts * frames, max(self._file_draws - frames, 0))
            keys |= {"channel.first_draw": s.channel.first_draw + first, "channel.repeat": True}
        self._seed, self._played, self._episode = seed, [], None
        self._codes = np.zeros(s.ris.groups, np.int64)
        if self._is_direct:
            self._episode = DirectEpisode(s.with_overrides(keys), frames)
        else:
            self._stepper.scenario = s.with_overrides(keys)
            self._stepper.reset()
            self._episode = SteppedEpisode(self._stepper, frames)
        return self._episode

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


def _reward(scenario: Scenario, figures: Figures) -> float:
    objective, weights = scenario.optimizer.objective, scenario.optimizer.weights
    if objective == "min_rate":
        return float(figures["rate"].min())
    each = -figures["mse"] if objective == "mse" else figures["rate"]
    return float(each.sum() if weights is None else each @ weights)


def _check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} = {value!r} is not allowed: it must be {' or '.join(choices)}")


class _ActionSpace:
    """What an agent may set, and the design that an action stands for.

    An entry for each group, and then, if the agent sets W, for each of its real numbers.

    Discrete entries are the codes and the quantizer's indices that go on the links. Continuous
    ones lie in [−1, 1]: a phase over π, and a part of W over the quantizer's range.
    """

    def __init__(self, scenario: Scenario, *, with_precoder: bool, continuous: bool) -> None:
        s = self._scenario = scenario
        self._continuous = continuous
        self._surface = design_surface(s)
        self._shape = s.shapes.W
        parts = 2 * math.prod(self._shape) if with_precoder else 0
        self._choices = np.array([2**s.ris.bits] * s.ris.groups + [s.fronthaul.levels] * parts)
        self.space: Space[Any] = (
            spaces.Box(-1.0, 1.0, self._choices.shape, np.float32)
            if continuous
            else spaces.MultiDiscrete(self._choices)
        )

    def design(self, action: Any, seen: Observation) -> tuple[ComplexArray, IntArray]:
        """W, (bands, M, K), and each group's code."""
        surface, entries = self._surface, self._checked(np.asarray(action))
        codes, precoder = entries[: surface.groups], entries[surface.groups :]
        if self._continuous:
            codes = surface.nearest_codes(np.exp(1j * np.pi * codes))
        if not len(precoder):
            return _regularised_zero_forcing(seen, surface.theta(codes)).reshape(self._shape), codes
        levels = self._scenario.fronthaul.levels
        parts = precoder * (levels / 2) if self._continuous else labels(levels)[precoder]
        step = nominal_step(levels, seen.power_w, *self._shape[1:])
        return (parts * step).view(np.complex128).reshape(self._shape), codes

    def _checked(self, action: Any) -> Any:
        if action.shape == self._choices.shape and action.dtype.kind in "biuf":
            if self._continuous and np.isfinite(action).all():
                return action.astype(np.float64)
            if (action == action // 1 % self._choices).all():
                return action.astype(np.intp)
        wanted = "finite numbers" if self._continuous else "whole numbers below action_space.nvec"
        raise InputError(
            f"an action must be {len(self._choices)} {wanted}, not {action!r:.80} of shape "
            f"{action.shape}"
        )


def _regularised_zero_forcing(seen: Observation, theta: ComplexArray) -> ComplexArray:
    """For each band, at full power, from the BBU's CSI."""
    effective = seen.effective(theta)
    W = regularised_inverse(effective, effective.shape[-2] * seen.noise_w / seen.power_w)
    energy = (W * W.conj()).real.sum(axis=(-2, -1), keepdims=True)
    scaled: ComplexArray = np.multiply(W, np.sqrt(seen.power_w / (energy + 1e-200)), order="C")
    return scaled
