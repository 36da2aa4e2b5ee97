"""The tablet page, and the gateway between it and the daemon."""
