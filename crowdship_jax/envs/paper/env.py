"""`reset` and `step` for one episode of the paper's decision process."""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from crowdship_jax.envs.interface import TimeStep
from crowdship_jax.envs.paper import moves, random_moves, rules
from crowdship_jax.envs.paper.guidance import Guidance, guide, updated_priorities
from crowdship_jax.envs.paper.measures import slack_times
from crowdship_jax.envs.paper.observation import frame_of, observe
from crowdship_jax.envs.paper.reward import penalty
from crowdship_jax.envs.paper.state import Action, Move, PaperState
from crowdship_jax.envs.paper.trials import carry_out
from crowdship_jax.errors import CrowdshipError
from crowdship_jax.routing.fusion import settled
from crowdship_jax.routing.instance import Instance
from crowdship_jax.routing.routes import EMPTY, Routes, empty_routes
from crowdship_jax.routing.schedule import Schedule, schedule_route, schedule_routes
from crowdship_jax.runtime.jax_settings import shielded


@dataclass(frozen=True)
class PaperEnv:
    """The defaults are those of section 4.1.1; the switches give the paper's ablations."""

    max_steps: int = 85
    max_stops: int = 16  # the padded length of a route in `reset`
    lateness_penalty: float = 0.1  # paid minutes for each minute late
    overtime_penalty: float = 0.2  # for each minute past the courier's end
    overload_penalty: float = 0.15  # for each overloaded pickup
    guided: bool = True  # off: the random moves of Appendix C, which know no Rule 2
    priority_lists: bool = True  # Rule 1
    tabu_tenure: int = 3  # Rule 2, in actions; 0 turns it off
    request_times: bool = True  # off: neither seen nor used to choose (section 4.1.5)
    courier_times: bool = True  # the same

    def __post_init__(self) -> None:
        least = {"max_steps": 1, "max_stops": 2, "tabu_tenure": 0}
        least |= {f"{kind}_penalty": 0 for kind in ("lateness", "overtime", "overload")}
        for name, bound in least.items():
            if not getattr(self, name) >= bound:
                raise CrowdshipError(
                    f"env.{name} must be {bound} or more, not {getattr(self, name)}."
                )

    @property
    def action_names(self) -> tuple[str, ...]:
        return tuple(action.name.lower() for action in Action)

    @shielded
    def reset(self, instance: Instance, key: Array) -> tuple[PaperState, TimeStep]:
        """Begin with every request left to the backup vehicle."""
        # Settled, or XLA works out the idle schedules while compiling, which takes it seconds.
        routes = settled(empty_routes(instance.num_couriers, self.max_stops))
        return self.reset_to(instance, routes, key)

    @shielded
    def reset_to(
        self, instance: Instance, routes: Routes, key: Array
    ) -> tuple[PaperState, TimeStep]:
        """Begin with feasible `routes`, whose padded length the episode keeps."""
        instance = jax.tree.map(jnp.asarray, instance)
        schedules = schedule_routes(instance, routes)
        tenure = self.tabu_tenure if self.guided else 0
        state = PaperState(
            instance=instance,
            frame=frame_of(instance),
            slack=slack_times(instance),
            schedules=schedules,
            slots=_with_slots(jnp.full(2 * instance.num_requests, EMPTY, jnp.int32), schedules),
            priorities=jnp.full((3, instance.num_couriers), -jnp.inf, jnp.float32),
            tabu=jnp.full((tenure, rules.LINKS_A_MOVE_BREAKS), EMPTY, jnp.int32),
            best_routes=routes,
            best_cost=jnp.float32(0),
            excess=jnp.float32(0),
            steps=jnp.int32(0),
            key=key,
        )
        state = state._replace(best_cost=_total_cost(state))
        return state, self._time_step(state, jnp.float32(0), jnp.float32(0))

    @shielded
    def step(self, state: PaperState, action: ArrayLike) -> tuple[PaperState, TimeStep]:
        """Take one `Action`. A move that is not possible changes no route and earns nothing."""
        instance, is_running = state.instance, state.steps < self.max_steps
        action = jnp.where(is_running, action, Action.DO_NOTHING)
        guidance = settled(guide(self, state, action))
        move = settled(self._move(state, action, guidance))
        new = settled(jax.vmap(schedule_route, (None, 0, 0))(instance, move.couriers, move.stops))
        after = state._replace(
            schedules=_with_routes(state.schedules, new),
            slots=_with_slots(state.slots, new),
            priorities=updated_priorities(self, state, action, guidance, move, new),
            tabu=jnp.where(is_running, rules.updated_tabu(state, move), state.tabu),
            steps=state.steps + is_running,
        )

        # Eq. 12 and 13 in one: only an insertion spares a backup trip.
        spared = jnp.sum(instance.backup_cost, where=state.is_waiting & ~after.is_waiting)
        saving = spared + jnp.sum(state.schedules.cost - after.schedules.cost)
        penalties = [penalty(self, instance, each.schedules) for each in (state, after)]
        reward = saving + jnp.sum(penalties[0] - penalties[1])
        incurred = jnp.sum(penalty(self, instance, new), where=move.couriers != EMPTY)
        after = _keep_best(after._replace(excess=state.excess - saving))
        return after, self._time_step(after, reward, incurred)

    @shielded
    def observe(self, state: PaperState) -> Array:
        return observe(state, request_times=self.request_times, courier_times=self.courier_times)

    def _move(self, state: PaperState, action: Array, guidance: Guidance) -> Move:
        kind = moves if self.guided else random_moves
        proposals = [
            kind.insert(self, state, guidance, action == Action.INSERT),
            kind.intra_route(self, state, guidance),
            kind.inter_route(self, state, guidance),
            kind.exchange(self, state, guidance),
        ]
        return carry_out(state, proposals, action)

    def _time_step(self, state: PaperState, reward: Array, incurred: Array) -> TimeStep:
        done = state.steps >= self.max_steps
        return TimeStep(self.observe(state), reward, done, done, incurred, state.best_cost)


def _with_routes(schedules: Schedule, new: Schedule) -> Schedule:
    """Replace the schedules of `new`'s two couriers."""

    def replace(field: Array, rows: Array) -> Array:
        courier = schedules.courier.reshape((-1,) + (1,) * (field.ndim - 1))
        field = jnp.where(courier == new.courier[0], rows[0], field)
        return jnp.where(courier == new.courier[1], rows[1], field)

    return jax.tree.map(replace, schedules, new)


def _with_slots(slots: Array, schedules: Schedule) -> Array:
    size = schedules.stops.shape[-1]
    stops = jnp.where(schedules.stops == EMPTY, len(slots), schedules.stops)
    return slots.at[stops].set(schedules.courier[:, None] * size + jnp.arange(size), mode="drop")


def _total_cost(state: PaperState) -> Array:
    backup = jnp.sum(state.instance.backup_cost, where=state.is_waiting)
    return backup + jnp.sum(state.schedules.cost)


def _keep_best(state: PaperState) -> PaperState:
    is_best = jnp.all(state.schedules.feasible) & rules.is_record(state, state.excess)
    return state._replace(
        best_routes=Routes(jnp.where(is_best, state.schedules.stops, state.best_routes.stops)),
        best_cost=jnp.where(is_best, _total_cost(state), state.best_cost),
        excess=jnp.where(is_best, 0.0, state.excess),
    )
