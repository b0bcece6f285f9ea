"""ESS, weight spread, overlap and balance."""
