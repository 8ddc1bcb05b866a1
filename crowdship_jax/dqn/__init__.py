"""Deep Q-learning for any environment that meets `envs.interface.Environment`."""
