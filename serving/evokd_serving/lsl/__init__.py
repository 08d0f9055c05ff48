"""The bridge from Lab Streaming Layer to the service, and to the speller page."""
