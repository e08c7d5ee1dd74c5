"""Makes and checks backups. Each is a folder with the database, site.toml and checksums."""
