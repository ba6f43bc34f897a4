"""Tiles on a torch device, several at a time. Importing any module here loads torch."""
