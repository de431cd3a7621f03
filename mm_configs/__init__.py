"""Micro-Manager configurations and the rig.toml files that go with them."""
