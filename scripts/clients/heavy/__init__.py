"""The clients that CI neither installs nor runs. So each check imports its packages only when it runs."""
