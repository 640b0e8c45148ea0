"""The adaptive model: SLANT with a baseline that moves with the stream."""
