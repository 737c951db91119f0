from hubgrid.analysis.paired_runs import PairedRuns as Lineup
from hubgrid.analysis.paired_runs import pair_runs as line_up
from hubgrid.analysis.paired_runs import (
    runs_by_variant,
    side_by_side,
)

__all__ = ["Lineup", "line_up", "runs_by_variant", "side_by_side"]
