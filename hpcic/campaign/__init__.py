"""From a campaign file to validated models."""
