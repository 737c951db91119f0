from hubgrid.analysis.quality import gaps, hits

__all__ = ["gaps", "hits"]
