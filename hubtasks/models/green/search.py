"""The operators for the GA, which `green` and `hierarchical` share."""

from hubtasks.models.multimodal.search import MultimodalSearch

search = MultimodalSearch
