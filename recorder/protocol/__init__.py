"""What is played: the schema, sounds and sequences."""
