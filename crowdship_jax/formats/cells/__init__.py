"""Text, numbers, times and tables as people and spreadsheets write them."""
