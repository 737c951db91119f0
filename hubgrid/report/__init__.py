"""A store as self-contained HTML pages: the report, and the explorer."""
