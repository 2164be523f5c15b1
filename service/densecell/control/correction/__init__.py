"""The macro's correction, from its reports. `loop.advance` is a pure function, and only `reports` meets the store."""
