from hubgrid.analysis.designs import hub_frequency

__all__ = ["hub_frequency"]
