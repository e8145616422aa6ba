"""TOML in, checked objects out: schemes and sources."""
