"""The models, and the methods that solve one run."""
