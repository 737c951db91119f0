"""Named, checked inputs of models and methods."""
