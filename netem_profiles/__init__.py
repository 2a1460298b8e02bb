"""The link profiles that ship with mdstream, as TOML."""
