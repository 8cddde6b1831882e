"""The backward solve that paths read: wide in the rate, and kept at their dates."""
