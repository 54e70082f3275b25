"""What every result shares: its file, its summary, its tables and its methods paragraph."""
