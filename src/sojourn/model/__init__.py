"""What the user says: expressions, waiting times, flows and the model file."""
