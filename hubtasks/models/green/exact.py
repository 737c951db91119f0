"""The proof, which `green` and `hierarchical` share."""

from hubtasks.models.multimodal.exact import solve

__all__ = ["solve"]
