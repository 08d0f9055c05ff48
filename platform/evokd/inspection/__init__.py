"""What a recording holds and what is wrong with it, and a draft of `dataset.yaml` for what it does not say."""
