"""Readers, exports, and saved models and reviews."""
