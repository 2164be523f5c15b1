"""Arrays in, arrays out: no I/O, and powers in milliwatts. `solve.solve` is the way in."""
