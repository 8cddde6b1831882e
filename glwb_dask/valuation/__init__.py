"""The outputs of one scenario."""
