"""The local web page on which a spec is edited. It is a door to `pricing.editing`, and computes no figure."""
