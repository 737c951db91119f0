"""What center and covering share: both judge a design by its longest route."""
