"""The MIP, which `green` and `hierarchical` share."""

from hubtasks.models.multimodal.mip import solve

__all__ = ["solve"]
