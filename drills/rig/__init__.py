"""What the drills are built from."""
