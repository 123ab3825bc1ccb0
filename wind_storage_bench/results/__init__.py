"""What a study returns, with its statistics."""
