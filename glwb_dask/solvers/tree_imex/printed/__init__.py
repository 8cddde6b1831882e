"""The paper's scheme as it is printed. It has a market step of its own, and shares the events."""
