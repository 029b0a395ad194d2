"""Says what a config means and what would become of some files, without writing anything."""
