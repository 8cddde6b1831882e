"""Many policies, valued from a few solves."""
