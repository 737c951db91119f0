from hubgrid.analysis.quality import trace_gaps

__all__ = ["trace_gaps"]
