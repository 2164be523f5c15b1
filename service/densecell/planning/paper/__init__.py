"""The paper's methods: Algorithm 1, WADPA and the dual method."""
