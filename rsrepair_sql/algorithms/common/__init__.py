"""What the paper's algorithms and auto both use: the search state, bounds, programs, PostClean."""
