"""The backward solve, from the contract's end to today."""
