"""One module for each paper, with the figures and tables of its results."""
