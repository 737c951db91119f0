from hubgrid.analysis.sensitivity import regret

__all__ = ["regret"]
