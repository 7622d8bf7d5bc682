"""The quick method for the ordinary case: two states, no change, and a start from length 0."""
