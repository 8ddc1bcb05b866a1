"""Days that arrive as they go: the dispatcher, its events, and the simulator."""
