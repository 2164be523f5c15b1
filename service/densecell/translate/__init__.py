"""Between documents in dB and the solvers' arrays."""
