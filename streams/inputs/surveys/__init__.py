"""Radio surveys as their tools write them: what the columns mean, the rows as samples, and tracks that place them."""
