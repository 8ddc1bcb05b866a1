"""A module for each format of a problem. All of them pass through `validation`."""
