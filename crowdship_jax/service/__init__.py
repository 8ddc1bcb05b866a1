"""The HTTP service. It needs the extra `serve`, and docs/service.md is its manual."""
