"""The daemon, its two workers, the wire messages and the client."""
