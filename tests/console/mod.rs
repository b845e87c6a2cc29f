//! The console and the preference page.
