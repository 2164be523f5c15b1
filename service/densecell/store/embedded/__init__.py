"""Running a server of our own, and checking its files."""
