from hubgrid.analysis.comparison import performance_profile, share_within

__all__ = ["performance_profile", "share_within"]
