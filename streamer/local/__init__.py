"""Everything on one machine: the supervisor, the embedded servers, replay and the demo."""
