"""The methods that `green` and `hierarchical` share: both choose a mode for each link."""
