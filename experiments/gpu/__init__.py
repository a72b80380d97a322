"""What can be known of the GPU plan without a GPU. `.ci/gpu` runs it."""
