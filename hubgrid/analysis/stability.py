from hubgrid.analysis.designs import BETWEEN_HUBS

__all__ = ["BETWEEN_HUBS"]
