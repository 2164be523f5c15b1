"""Starting, watching and stopping processes and fleets."""
