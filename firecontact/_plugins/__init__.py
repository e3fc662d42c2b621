"""The base class of plugins, their options, the registry, and the keys of `[solver]`."""
