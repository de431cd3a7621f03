"""Setting a rig up: a first rig.toml, and checks of the installation, the stage and the camera."""
