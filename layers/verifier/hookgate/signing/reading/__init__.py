"""Reading one thing from a request, such as a header or a JSON field. Nothing here checks it."""
