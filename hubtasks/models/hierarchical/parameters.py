"""The hierarchical model's parameters."""

from dataclasses import replace

from hubtasks.fuzzy import fuzzy_parameters
from hubtasks.models.hierarchical.defaults import ROAD_SPEED, TRUCK_RATE
from hubtasks.parameters import (
    ALPHA,
    CHANCE,
    INSTANCE_SEED,
    SITES,
    Integer,
    NodeSet,
    Number,
    Numbers,
    P,
    Parameter,
    PerPair,
)

_HOURS = Numbers(Number(unlimited=True))
_POSITIVE = Number(positive=True)
_SCALED = "hours, scaled by the longest trip through the best single hub"
PARAMETERS = (
    replace(P, default=4),
    Parameter(
        "central", "how many of the hubs are central", Integer(1), rule="half of p, at least 2"
    ),
    replace(ALPHA, meaning="discount between central hubs", default=0.9),
    *fuzzy_parameters(0.9, "credibility", [0.9, 1.1]),
    Parameter("alpha_hub", "discount between hub and central hub", CHANCE, rule="alpha + 0.05"),
    Parameter("alpha_air", "discount on air cost", CHANCE, rule="alpha"),
    Parameter("alpha_time", "discount on road time between central hubs", CHANCE, rule="alpha"),
    Parameter("alpha_air_time", "discount on flying time", CHANCE, rule="alpha_air"),
    Parameter("alpha_hub_time", "discount on time to a central hub", CHANCE, rule="alpha_hub"),
    Parameter("share", "each commodity's share of the flow", Numbers(), rule="equal shares"),
    Parameter("truck_rate", "cost by truck, a unit and distance", Numbers(), TRUCK_RATE),
    Parameter("trunk_rate", "the same by road between central hubs", Numbers(), 0.008),
    Parameter("air_rate", "the same by air", Numbers(), 0.024),
    Parameter("late_penalty", "cost of a unit for each hour past due", Numbers(), [10, 5, 2]),
    Parameter("due", "hours after which a commodity is late", _HOURS, rule=f"10, 30, 35 {_SCALED}"),
    Parameter("deadline", "hours that a commodity may take", _HOURS, rule=f"25, 35, 40 {_SCALED}"),
    Parameter("deadline_factor", "factor on due and deadline", _POSITIVE, 1.0),
    Parameter("road_speed", "distance an hour by road", _POSITIVE, ROAD_SPEED),
    Parameter("air_speed", "distance an hour by air", _POSITIVE, 800.0),
    Parameter("air_handling", "hours added to each flight", Number(), 2.0),
    Parameter("air_distance", "length of each flight", PerPair(Number(unlimited=True)), "distance"),
    Parameter("air_allowed", "pairs between which cargo may fly", PerPair(flags=True), True),
    Parameter(
        "air_fee",
        "cost of each ordered pair on which anything flies",
        PerPair(),
        rule="0.5% of the cost of trucking all flow direct",
    ),
    *SITES,
    Parameter("central_candidates", "candidates that may be central", NodeSet(), rule="all"),
    INSTANCE_SEED,
)
