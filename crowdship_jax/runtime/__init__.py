"""Devices, hosts and files: what the rest needs of the machine."""
