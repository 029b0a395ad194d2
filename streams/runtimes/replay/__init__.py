"""The runtime for files: no broker, the same core, and a folder of outputs that a rerun continues."""
