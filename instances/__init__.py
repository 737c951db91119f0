"""Networks: the built-in ones, and those read from users' files."""
