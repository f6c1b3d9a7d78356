"""What a cell stands for as a time, an end or a duration."""
