"""What runs as machine code for every model. It reads tables, and calls the model's own two functions."""
