"""The widgets of the panel. They draw, and report what the user does."""
