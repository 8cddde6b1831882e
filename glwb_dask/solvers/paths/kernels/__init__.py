"""What is done to 64 paths at a time."""
