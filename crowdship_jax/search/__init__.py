"""Ruin and recreate, compiled as one kernel. It knows no agent, file or clock."""
