"""Reading and changing sources' and routes' secrets, for the commands that do so."""
