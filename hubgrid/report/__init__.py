"""A store as one self-contained HTML page."""
