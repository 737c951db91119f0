"""Reading networks from users' files."""
