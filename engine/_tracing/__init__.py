"""Users' functions as jaxprs: tracing them, telling them apart, and reading what they do."""
