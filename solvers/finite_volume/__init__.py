"""The method for comparisons: upwind finite volumes, stepped by scipy."""
