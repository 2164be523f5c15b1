"""What runs one cell: its loops, its reports, and the lease that keeps its radio on."""
