"""Every Redis key and script. `connecting` reaches a server, and `embedded` runs one."""
