"""What a method hands back, before the evaluator has judged it."""

import math
from dataclasses import dataclass, field

from hubtasks.problem import Design


@dataclass(frozen=True)
class Outcome:
    """A method never says "optimal": that follows from the evaluator's objective and `bound`.

    `bound` is valid for every design of the problem, or NaN. `infeasible` means proven so.
    """

    design: Design | None = None
    bound: float = math.nan
    infeasible: bool = False
    message: str = ""
    trace: list[tuple[float, float]] = field(default_factory=list)
