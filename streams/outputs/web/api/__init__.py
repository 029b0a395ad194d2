"""The answers of the JSON API, as functions of a cache and a query."""
