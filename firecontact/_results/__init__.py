"""What a solve returns, as plain data."""
