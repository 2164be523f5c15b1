"""What the controller decides: when to replan, what to publish and what to grant."""
