"""From a TOML config to a trained policy: picks the environment, and keeps the run's folder."""
