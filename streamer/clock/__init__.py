"""From time stamps to sample indices, gaps and one timeline; several streams on one clock."""
