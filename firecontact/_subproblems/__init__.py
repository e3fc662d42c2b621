"""The bulk, the strip and the whole body, each either condensed or sparse."""
