"""The experiments of the papers that tomostream implements."""
