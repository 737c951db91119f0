from hubgrid.analysis.sensitivity import price_of_confidence

__all__ = ["price_of_confidence"]
