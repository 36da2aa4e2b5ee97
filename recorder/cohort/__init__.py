"""Many recordings analysed together."""
