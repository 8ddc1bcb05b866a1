"""Send a courier home, so that the rounds after must find room for their requests elsewhere."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from crowdship_jax.routing.fusion import settled
from crowdship_jax.search.blocks import Fact, Layout
from crowdship_jax.search.chains import Chain
from crowdship_jax.search.drafts import Draft, touch
from crowdship_jax.search.kernel import count, loop, read, uniform, when, write
from crowdship_jax.search.tables import UNSERVED


def send_one_home(
    layout: Layout, chain: Chain, draft: Draft, is_wanted: Array, rng: Array
) -> tuple[Chain, Draft]:
    """The one with the least to do for their fixed cost. Only the accepted plan is changed."""

    def weigh(courier: Array, best: tuple) -> tuple:
        origin = layout.origin(courier)

        def add(carry: tuple) -> tuple:
            stop, burden = carry
            weight = 1 + 0.02 * read(chain.absences, stop)
            burden += jnp.where(layout.is_on_board(stop), np.inf, weight)
            return read(chain.accepted, stop), burden

        carry = read(chain.accepted, origin), np.float32(0)
        burden = loop(lambda c: c[0] < layout.first_destination, add, carry)[1]
        score = (
            burden * (1 + 0.2 * uniform(rng, origin)) / read(layout.facts, Fact.FIXED_COST, origin)
        )
        is_less = (burden > 0) & (score < best[0])
        return jnp.where(is_less, score, best[0]), jnp.where(is_less, origin, best[1])

    couriers = jnp.where(is_wanted, layout.num_couriers, 0)
    origin = count(0, couriers, weigh, (np.float32(np.inf), np.int32(-1)))[1]

    def empty(carry: tuple) -> tuple:
        accepted, wages, excess, draft = carry

        def leave_out(carry: tuple) -> tuple:
            stop, accepted, successor = carry
            following, stop = settled((read(accepted, stop), stop))
            return following, write(accepted, UNSERVED, stop), write(successor, UNSERVED, stop)

        carry = read(accepted, origin), accepted, draft.table.successor
        end, accepted, successor = loop(lambda c: c[0] < layout.first_destination, leave_out, carry)
        table = draft.table._replace(successor=write(successor, end, origin))
        excess, own = settled((excess - read(wages, origin), origin))
        draft = touch(draft._replace(table=table), origin)
        return write(accepted, end, origin), write(wages, 0, own), excess, draft

    carry = chain.accepted, chain.accepted_wages, chain.wage_excess, draft
    accepted, wages, excess, draft = when(origin >= 0, empty, carry)
    return chain._replace(accepted=accepted, accepted_wages=wages, wage_excess=excess), draft
