from hubgrid.analysis.store_lookup import NETWORK_KEYS
from hubgrid.analysis.store_lookup import StoreLookup as Origin

__all__ = ["NETWORK_KEYS", "Origin"]
