"""Times gridloop and its peers by turns on the same work."""
