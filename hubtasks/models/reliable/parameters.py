"""The reliable model's parameters."""

from hubtasks.parameters import ALPHA, CHANCE, INSTANCE_SEED, SITES, Number, P, Parameter, PerNode

PARAMETERS = (
    P,
    ALPHA,
    Parameter("failure", "chance that a hub fails, unless fortified", PerNode(CHANCE), 0.1),
    Parameter("fortify_setup", "fixed part of the price of fortifying a hub", PerNode(), 50.0),
    Parameter("fortify_rate", "part of that price for each unit of failure", PerNode(), 500.0),
    Parameter(
        "budget",
        "most that may be spent on fortifying",
        Number(unlimited=True),
        rule="the candidates' mean price, for half of the hubs (rounded down)",
    ),
    Parameter("fixed_cost", "cost of opening a hub", PerNode(), rule="1% of Σ flow × distance"),
    Parameter("repair_cost", "cost of repairing a failed hub", PerNode(), rule="half fixed_cost"),
    Parameter("lost_factor", "factor on flow × distance of a failed hub's own flow", Number(), 2.0),
    Parameter("disruption_weight", "weight on every cost that failure causes", Number(), 1.0),
    Parameter("direct_factor", "factor on the distance of a direct link", Number(), 1.0),
    Parameter("emergency_factor", "factor on the distance by emergency carrier", Number(), 4.0),
    Parameter(
        "emergency_fee",
        "fee for each chain that ends at the emergency carrier",
        Number(),
        rule="1% of the mean flow × distance of a flow",
    ),
    Parameter(
        "capacity",
        "most flow that a hub may hold, as primary or backup",
        PerNode(Number(unlimited=True)),
        rule="no limit",
    ),
    *SITES,
    INSTANCE_SEED,
)
