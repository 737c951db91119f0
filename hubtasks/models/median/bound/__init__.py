"""The steps of the median's proof. docs/median-proof.md says why the bound is valid."""
