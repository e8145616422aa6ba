"""What the commands and the page both ask of a stack. Nothing here imports either."""
