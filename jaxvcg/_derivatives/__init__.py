"""Derivatives of a solve with respect to its inputs."""
