"""Pictures of plans and of training runs."""
