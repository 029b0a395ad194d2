"""From lines of input to checked columns, sorted by site. Stateless."""
