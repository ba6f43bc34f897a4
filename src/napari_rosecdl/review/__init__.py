"""What a person decides about the events. Knows no toolkit and no file."""
