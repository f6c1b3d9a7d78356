"""What a cell stands for as a label, and remarks on labels that look spoilt."""
