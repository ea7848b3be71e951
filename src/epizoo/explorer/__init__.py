"""The live page of `explore`: what it shows, the threads that solve for it, and its server."""
