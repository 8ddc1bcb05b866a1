"""Plan files and manifests, out and in again."""
