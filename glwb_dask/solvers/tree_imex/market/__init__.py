"""The market between two events: the fund's law, the rate's tree, and the step that applies them."""
