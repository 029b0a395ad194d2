"""The commands that help to write a config, and that run no model: `discover` and `check`."""
