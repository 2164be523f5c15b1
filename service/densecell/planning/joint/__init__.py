"""The `joint` solver: subchannels, directions and powers chosen together."""
