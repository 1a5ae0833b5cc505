"""From a message to a sample: fields, stamps, frames and conventions."""
