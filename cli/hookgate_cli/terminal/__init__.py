"""The terminal: flags and secrets in, text out. It knows no project and no stack."""
