"""The Prefect API that a study reports to."""
