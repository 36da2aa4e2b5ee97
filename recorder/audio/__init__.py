"""The device seam: configuration, level guard, playback and alignment."""
