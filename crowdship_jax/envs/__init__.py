"""The two environments on the routing core."""
