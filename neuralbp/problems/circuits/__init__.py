"""Memory experiments for codes, as stim circuits."""
