"""Reports and snapshots in the compact form that the store keeps and the planner reads."""
