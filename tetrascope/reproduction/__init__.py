"""The experiments of Petrov, Shechtman and Moerner (2017), repeated on the simulated rig."""
