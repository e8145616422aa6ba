"""One module for each command, or family of commands. What they share is one level up."""
