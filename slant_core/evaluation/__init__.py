"""The paper's protocol for comparing forecasters on held-out messages."""
