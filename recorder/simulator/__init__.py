"""A subject, an amplifier and a room behind the audio interface."""
