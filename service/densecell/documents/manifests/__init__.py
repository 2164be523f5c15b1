"""Manifests: a network's settings and configs as people keep them."""
