"""Algorithm 3: which user gets each of a cell's subchannels."""
