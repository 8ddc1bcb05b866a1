"""From problems to checked plans: padding, budgets, devices."""
