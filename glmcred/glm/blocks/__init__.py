"""The block: the one form into which every term turns itself, and the ways to build one."""
