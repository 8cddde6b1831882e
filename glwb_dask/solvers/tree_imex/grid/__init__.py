"""The accounts and rate nodes that a scenario is solved on."""
