"""TOML, the fluent builder and crontab files, all read into one `Config`."""
