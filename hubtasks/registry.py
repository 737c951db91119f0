"""The models that hubgrid has."""

import importlib

from hubtasks.model import Model
from hubtasks.parameters.parameter import suggestion
from instances.errors import InputError

MODEL_NAMES = ("median", "center", "covering", "green", "hierarchical", "reliable", "queueing")


def get_model(name: str) -> Model:
    if name not in MODEL_NAMES:
        raise InputError(f"There is no model {name!r}. {suggestion(name, MODEL_NAMES)}")
    model: Model = importlib.import_module(f"hubtasks.models.{name}").MODEL
    return model
