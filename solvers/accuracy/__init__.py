"""Reading a result off a method, and refining until it is right to the tolerance."""
