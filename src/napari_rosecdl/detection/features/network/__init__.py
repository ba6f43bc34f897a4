"""Pretrained networks: getting them, and running them."""
