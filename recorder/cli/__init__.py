"""The `recorder` command: parse, call, show."""
