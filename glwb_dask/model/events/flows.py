"""The kinds of cash flow, stated once."""

COMPONENTS = ("withdrawals", "ltc", "surrender", "death")
"""What the policyholder is paid. Their value is the price."""
LEGS = ("claims", "fees", "penalties")
"""The insurer's side."""
FLOWS = (*COMPONENTS, *LEGS)
IN_FORCE, DEPLETED = "in_force", "depleted"
"""Counted as flows are: 1 for a policy that goes on, and 1 for one that goes on with an empty account."""

Weights = tuple[tuple[str, float], ...]
"""A sum of flows."""


def flow_weights(**weights: float) -> Weights:
    assert set(weights) <= {*FLOWS, IN_FORCE, DEPLETED}
    return tuple(weights.items())


def weight_of_each_flow(weights: Weights) -> list[float]:
    return [dict(weights).get(flow, 0.0) for flow in FLOWS]


PRICE = flow_weights(**dict.fromkeys(COMPONENTS, 1.0))
GUARANTEE = flow_weights(claims=1, fees=-1, penalties=-1)
EACH_LEG = tuple(flow_weights(**{leg: 1.0}) for leg in LEGS)
EACH_FLOW = tuple(flow_weights(**{flow: 1.0}) for flow in FLOWS)
