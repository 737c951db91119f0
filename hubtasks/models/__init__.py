"""One folder a model. `hubtasks.registry` lists them."""
