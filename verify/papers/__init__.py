"""The built-in audits, one TOML file for each paper."""
