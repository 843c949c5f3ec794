"""What is computed with a map. A job knows no socket and no file, and builds no order."""
