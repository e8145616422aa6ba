"""Questions about a deployed stack, for both the command line and the page."""
