"""The kinds of cash flow, stated once."""

COMPONENTS = ("withdrawals", "ltc", "surrender", "death")
"""What the policyholder is paid. Their value is the price."""
LEGS = ("claims", "fees", "penalties")
"""The insurer's side."""
FLOWS = (*COMPONENTS, *LEGS)
RIDER_FEES = "rider_fees"
"""The part of the fees that is charged on the base."""
AT_SPREAD = {f"{flow}_at_spread": flow for flow in ("claims", "fees", RIDER_FEES)}
"""Each is its flow, discounted at the credit spread to the start of today's policy year."""
IN_FORCE, DEPLETED = "in_force", "depleted"
"""Counted as flows are: 1 for a policy that goes on, and 1 for one that goes on with an empty account."""

STANDINGS = (IN_FORCE, "claiming", DEPLETED)

Weights = tuple[tuple[str, float], ...]
"""A sum of flows."""


def flow_weights(**weights: float) -> Weights:
    assert set(weights) <= {*FLOWS, RIDER_FEES, *AT_SPREAD, IN_FORCE, DEPLETED}
    return tuple(weights.items())


def weight_of_each_flow(weights: Weights) -> list[float]:
    return [dict(weights).get(flow, 0.0) for flow in FLOWS]


PRICE = flow_weights(**dict.fromkeys(COMPONENTS, 1.0))
GUARANTEE = flow_weights(claims=1, fees=-1, penalties=-1)
EACH_LEG = tuple(flow_weights(**{leg: 1.0}) for leg in LEGS)
EACH_FLOW = tuple(flow_weights(**{flow: 1.0}) for flow in FLOWS)
CLAIMS_AND_RIDER_FEES = flow_weights(claims=1), flow_weights(rider_fees=1)
BENEFIT_LEGS = {
    "all": (flow_weights(claims_at_spread=1), flow_weights(fees_at_spread=1)),
    "rider": (flow_weights(claims_at_spread=1), flow_weights(rider_fees_at_spread=1)),
}
"""The claims and the fees of the market risk benefit, by attributed_fees."""
