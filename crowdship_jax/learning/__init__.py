"""What every learner shares: networks, policy files, the host's loop, metrics and checkpoints."""
