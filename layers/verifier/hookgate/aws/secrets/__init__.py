"""Sources' secrets: what is stored, which versions are in force, and the cache."""
