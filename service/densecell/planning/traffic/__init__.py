"""`joint` for cells that say how much their users want: queues that empty, and users that hand over."""
