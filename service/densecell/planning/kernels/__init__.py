"""What the compiled solvers stand on: vector values, the layout in memory, water-filling and the cache."""
