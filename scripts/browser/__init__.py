"""The console and the preference page, in Chromium."""
